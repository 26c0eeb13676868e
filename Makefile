GOLANGCI_VERSION := v2.15.0
GOLANGCI := .tools/golangci-lint-$(GOLANGCI_VERSION)
TYPESCRIPT_VERSION := 7.0.2

VERSION ?= $(shell git describe --tags --dirty 2>/dev/null)
COMMIT := $(shell git rev-parse --short=12 HEAD 2>/dev/null)
BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-X fingerpost/internal/base/buildinfo.release=$(VERSION) -X fingerpost/internal/base/buildinfo.commit=$(COMMIT)'

# The race detector needs cgo and a C compiler.
RACE := $(shell [ "$$(go env CGO_ENABLED)" = 1 ] && command -v "$$(go env CC)" >/dev/null && echo -race)

# Many tests spend their time waiting for timers and other processes, so more run at once than a small machine has cores.
# Vet is left to lint. By default the race detector sleeps for a second whenever a process exits.
AT_ONCE := $(shell cores=$$(getconf _NPROCESSORS_ONLN); echo $$((cores > 4 ? cores : 4)))
TEST := GORACE=atexit_sleep_ms=0 go test -vet=off -pgo=off -p $(AT_ONCE) -parallel $(AT_ONCE)

PREFIX ?= /usr/local
PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64

.PHONY: build demo install uninstall dist deb test test-short test-real compat lint bench pgo soak clean

build:
	$(BUILD) -o fingerpost ./cmd/fingerpost

demo: build
	./fingerpost demo

# A file target, so that "make && sudo make install" needs no Go toolchain as root.
fingerpost: go.mod go.sum $(shell find . -name '*.go' -o -path './internal/*' -type f)
	$(BUILD) -o $@ ./cmd/fingerpost
	touch $@

install: fingerpost
	packaging/stage.sh fingerpost ./fingerpost '$(DESTDIR)' '$(PREFIX)'

uninstall:
	cd '$(DESTDIR)$(PREFIX)' && rm -rf bin/fingerpost lib/systemd/system/fingerpost.service share/doc/fingerpost \
		share/bash-completion/completions/fingerpost share/zsh/site-functions/_fingerpost share/fish/vendor_completions.d/fingerpost.fish

dist: build
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%-*} arch=$${platform#*-} binary=dist/fingerpost-$$platform; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o $$binary ./cmd/fingerpost; \
		[ $$os != linux ] || VERSION='$(VERSION)' packaging/deb.sh $$binary ./fingerpost $$arch dist; \
	done
	cd dist && $$(command -v sha256sum || echo shasum -a 256) fingerpost* >SHA256SUMS

deb:
	$(MAKE) dist PLATFORMS=linux-$$(go env GOARCH)

test:
	$(TEST) $(RACE) -timeout 30m ./...

# The unit and scenario tests: none that needs the built binary or takes long, and no race detector.
test-short:
	$(TEST) -short ./...

# One package at a time: these tests start browsers, resolvers and load generators. The others run
# again here because the race detector hides allocation counts and turns off direct system calls.
test-real:
	go test -tags real -p 1 -timeout 45m ./...

# What earlier releases promised: their names, and the formats that they stored.
compat:
	$(TEST) ./internal/test/compat
	$(TEST) -run TestCacheDirectoriesOfReleasesOpenWhole ./cachenode
	$(TEST) -run 'TestTheFirstFormatOfTheStateDirectoryIsRead|TestTheFirstFormatOfNATSMessagesIsRead' ./internal/test/e2e

lint: $(GOLANGCI)
	go vet -tags real ./...
	GOOS=darwin GOARCH=arm64 go vet -tags real ./...
	$(GOLANGCI) run ./...
	cd bench/expr && go vet ./... && ../../$(GOLANGCI) run ./...
	npx --yes --package typescript@$(TYPESCRIPT_VERSION) tsc -p internal/app/dashboard/jsconfig.json

$(GOLANGCI):
	GOBIN=$(CURDIR)/.tools go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
	mv .tools/golangci-lint $@

bench:
	go run ./bench $(BENCH)
	go run ./bench/capacity

# Renews the profile that guides the compiler. Run it when a request's path has changed much.
pgo:
	set -e; profiles=$$(mktemp -d); trap 'rm -r $$profiles' EXIT; \
	go run ./bench -rounds 1 -rows 'dns*,redirect,hit-1k,hit-100k,hit-mel,miss' -profiles $$profiles >/dev/null; \
	go tool pprof -proto $$profiles/* >$$profiles/.merged; \
	mv $$profiles/.merged cmd/fingerpost/default.pgo

# For a shorter run: make soak SOAK='-duration 3m -rate 200'
soak: build
	go run ./bench/soak $(SOAK)

clean:
	rm -rf fingerpost dist .tools
