# libFuzzer targets under ASan and UBSan. `make fuzz` runs each for FUZZ_SECONDS, from the seeds
# in tests/fuzz/corpus; what it finds stays in build/fuzz.

FUZZ_SECONDS ?= 600
FUZZ_OPTIONS ?= -max_total_time=$(FUZZ_SECONDS)
FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_CC = clang $(LANGUAGE) -O1 -g $(SANITIZERS)

.PHONY: fuzz

fuzz: $(FUZZ_NAMES:%=fuzz-%)

fuzz-%: build/fuzz/fuzz_%
	@mkdir -p build/fuzz/corpus/$*
	$< $(FUZZ_OPTIONS) -verbosity=0 -print_final_stats=1 -timeout=20 \
		-artifact_prefix=build/fuzz/$*- build/fuzz/corpus/$* tests/fuzz/corpus/$*

build/fuzz/fuzz_%: build/fuzz/obj/tests/fuzz/fuzz_%.o build/fuzz/libpaperknife.a
	@echo "LINK $@"
	@$(FUZZ_CC) -fsanitize=fuzzer -o $@ $^ $(LIBRARIES)

build/fuzz/libpaperknife.a: $(LIBRARY_SOURCES:%.c=build/fuzz/obj/%.o)
	@rm -f $@
	@$(AR) rcsT $@ $^

build/fuzz/obj/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(FUZZ_CC) -fsanitize=fuzzer-no-link -MMD -MP -c -o $@ $<
