# Formatting and static analysis. FILES narrows `format` and `tidy`.

FILES ?= $(sort $(shell find $(wildcard $(FOLDERS)) tests -name node_modules -prune -o -name '*.[ch]' -print))

.PHONY: format tidy

format:
	clang-format -i $(filter %.c %.h,$(FILES))

tidy:
	printf '%s\n' $(filter %.c,$(FILES)) | \
		xargs -P "$$(nproc)" -I {} clang-tidy --quiet {} -- $(LANGUAGE)
