# `make deb` puts the Debian package in build/deb. It builds a copy of the tree, since
# dpkg-buildpackage cleans the tree that it is given and writes beside it.
# `make test-install` tries each way of installing on a throw-away machine.

.PHONY: deb test-install

deb:
	rm -rf build/deb
	mkdir -p build/deb
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; mkdir "$$work/paperknife"; \
	tar -c --exclude=./build --exclude-vcs --exclude=node_modules --exclude=__pycache__ \
		--exclude=.pytest_cache . | tar -x -C "$$work/paperknife"; \
	(cd "$$work/paperknife" && MAKEFLAGS= dpkg-buildpackage --no-sign); \
	mv "$$work"/paperknife[_-]* build/deb

test-install:
	@scripts/install-packages build demo package
	@+$(SUBMAKE) deb
	lintian --fail-on error,warning build/deb/*.changes
	tests/install/run build/deb/paperknife_*.deb
