# Formatting and static analysis. FILES narrows `format` and `tidy`.

FILES ?= $(sort $(shell find $(FOLDERS) tests -name node_modules -prune -o -name '*.[ch]' -print))

SHELL_SCRIPTS = .ci/run $(wildcard scripts/*) \
	tests/install/machine tests/install/run packaging/completion.bash debian/p*

.PHONY: lint format tidy

lint: tidy
	@clang-format --dry-run -Werror $(FILES)
	flake8 tests
	shellcheck $(SHELL_SCRIPTS)
	scripts/check-layers

format:
	clang-format -i $(filter %.c %.h,$(FILES))

tidy:
	@printf '%s\n' $(filter %.c,$(FILES)) | \
		xargs -P "$$(nproc)" -I {} clang-tidy --quiet {} -- $(LANGUAGE)
