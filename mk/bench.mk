# `make bench` measures the program beside its peers. ONLY names some of the measurements.

.PHONY: bench

$(BUILD)/bench/protect: $(BUILD)/obj/tests/bench/protect.o $(LIBRARY)
	@mkdir -p $(@D)
	@$(LINK) -o $@ $^ $(LIBRARIES)

bench:
	@scripts/install-packages build demo bench
	@+$(SUBMAKE) all $(BUILD)/bench/protect
	@$(HARNESS) $(PYTHON) tests/bench/bench.py $(abspath $(BUILD)/bench) $(ONLY)
