# `make deb` builds the Debian package in build/deb, from a copy of the tree: dpkg-buildpackage
# cleans the tree that it is given, and writes beside it. `make test-install` tries each way of
# installing on a throw-away machine.

DEB_SOURCE := build/deb/paperknife-$(VERSION)

.PHONY: deb test-install

deb:
	rm -rf build/deb
	mkdir -p $(DEB_SOURCE)
	tar -c --exclude=./build --exclude-vcs --exclude=node_modules --exclude=__pycache__ \
		--exclude=.pytest_cache . | tar -x -C $(DEB_SOURCE)
	cd $(DEB_SOURCE) && MAKEFLAGS= dpkg-buildpackage --no-sign

test-install:
	@scripts/install-packages build demo package
	@+$(SUBMAKE) deb
	lintian --fail-on error,warning build/deb/*.changes
	tests/install/run build/deb/paperknife_*.deb
