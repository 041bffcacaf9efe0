# The unit tests (cmocka) and the end-to-end tests (pytest).

# Debian's own interpreter, which is the one that sees Debian's pytest.
PYTHON ?= /usr/bin/python3
UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/tests/%,$(wildcard tests/unit/test_*.c))
UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tests/unit/support/*.c))

.PHONY: test-unit test-e2e

$(BUILD)/tests/%: $(BUILD)/obj/tests/unit/%.o $(UNIT_SUPPORT) $(LIBRARY)
	@mkdir -p $(@D)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(LIBRARIES) -lcmocka

test-unit: $(UNIT_TESTS)
	@set -e; for program in $^; do $$program; done

test-e2e: $(PROGRAM)
	PAPERKNIFE=$(abspath $(PROGRAM)) $(PYTHON) -m pytest -q -rs -n auto --dist loadfile tests/e2e
