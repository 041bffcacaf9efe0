# Adds this release's store to tests/stores, where later releases must open it.

.PHONY: store-sample

store-sample: $(PROGRAM)
	PAPERKNIFE=$(abspath $(PROGRAM)) $(PYTHON) tests/e2e/make_store_sample.py tests/stores/$(VERSION)
