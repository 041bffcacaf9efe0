# `make deb` puts the Debian package in build/deb. It builds a copy of the tree, since
# dpkg-buildpackage cleans the tree that it is given and writes beside it.
# `make test-install` tries each way of installing on a throw-away machine.
# `make test-debian` runs the README's commands, and `make deb`, on a minimal system of each release.

DEBIAN_RELEASES ?= bookworm trixie

.PHONY: deb test-install test-debian

deb:
	@dpkg-checkbuilddeps 2>/dev/null || scripts/install-packages build deb
	rm -rf build/deb
	mkdir -p build/deb
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; mkdir "$$work/paperknife"; \
	tar -c --exclude=./build --exclude-vcs --exclude=node_modules --exclude=__pycache__ \
		--exclude=.pytest_cache . | tar -x -C "$$work/paperknife"; \
	(cd "$$work/paperknife" && MAKEFLAGS= dpkg-buildpackage --no-sign); \
	mv "$$work"/paperknife[_-]* build/deb

test-install:
	@scripts/install-packages build demo deb package
	@+$(SUBMAKE) deb
	lintian --fail-on error,warning build/deb/*.changes
	tests/install/run build/deb/paperknife_*.deb

test-debian:
	@scripts/install-packages debian
	@set -e; for release in $(DEBIAN_RELEASES); do \
		scripts/fresh-debian $$release 'make demo && make test && make deb && \
			apt-get -qq install --no-install-recommends ./build/deb/paperknife_*.deb && \
			paperknife --version'; \
		echo "Debian $$release passed."; \
	done
