# `make` builds build/paperknife. SANITIZE=1 builds and tests under ASan and UBSan, in
# build/sanitize. The other targets are in mk/.

VERSION := $(shell cat VERSION)
FOLDERS := util mime store imap crypto proxy
PACKAGES := libuv openssl gpgme libassuan librnp sqlite3 libidn2 libcurl libseccomp libargon2 zlib \
	libzstd libsodium nettle jansson expat libmicrohttpd libqrencode libplist-2.0

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla \
	$(if $(WERROR),-Werror)
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
HARDENING := -fPIE -fstack-protector-strong -fstack-clash-protection

ifdef SANITIZE
BUILD := build/sanitize
FLAVOUR := -O1 $(SANITIZERS)
else
BUILD := build
FLAVOUR := $(if $(findstring _FORTIFY_SOURCE,$(CPPFLAGS) $(CFLAGS)),,-D_FORTIFY_SOURCE=2)
endif

# Expanded when used, so that a target can first install the packages.
LANGUAGE = -std=c11 -D_GNU_SOURCE -DPAPERKNIFE_VERSION='"$(VERSION)"' -I. \
	$(shell pkg-config --cflags $(PACKAGES))
LIBRARIES = $(shell pkg-config --libs $(PACKAGES)) -lunistring -lbz2 -lresolv -letpan
COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) $(HARDENING) $(CPPFLAGS) $(CFLAGS) $(FLAVOUR)
LINK = $(CC) $(CFLAGS) $(FLAVOUR) -pie -Wl,-z,relro,-z,now,-z,noexecstack,--as-needed $(LDFLAGS)

SOURCES := $(sort $(shell find $(wildcard $(FOLDERS)) -name '*.c'))
LIBRARY_SOURCES := $(filter-out proxy/cli/main.c,$(SOURCES))
LIBRARY := $(BUILD)/libpaperknife.a
PROGRAM := $(BUILD)/paperknife

# For a target that installs packages and only then builds, on every core unless -j was given.
SUBMAKE = $(MAKE) --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

.PHONY: all packages have-packages clean
.SECONDARY:
.DELETE_ON_ERROR:

all: $(PROGRAM)

packages:
	@scripts/install-packages build

have-packages:
	@pkg-config --print-errors --exists $(PACKAGES) || \
		{ echo 'Libraries are missing. On Debian, `make packages` installs them.'; exit 1; }

$(PROGRAM): $(BUILD)/obj/proxy/cli/main.o $(LIBRARY)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(LIBRARIES)

$(LIBRARY): $(LIBRARY_SOURCES:%.c=$(BUILD)/obj/%.o)
	@rm -f $@
	@$(AR) rcsT $@ $^

$(BUILD)/obj/%.o: %.c VERSION | have-packages
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(COMPILE) -MMD -MP -c -o $@ $<

clean:
	rm -rf build

include $(wildcard mk/*.mk)
-include $(shell find build -type f -name '*.d' -path '*/obj/*' 2>/dev/null)
