# Needs only Go and make. The linter and buf are built into bin/ when first wanted.

GO       ?= go
FUZZTIME ?= 1m
PACKAGES := ./... $(if $(wildcard test/go.mod),./test/...)
BUF_DIRS := $(dir $(wildcard proto/buf.gen.yaml internal/state/statepb/buf.gen.yaml))

.PHONY: build demo test lint generate fuzz bench

build:
	$(GO) build -o bin/ ./cmd/...

demo:
	$(GO) run ./cmd/mcptt demo

bench:
	$(GO) run ./cmd/mcptt bench

# The race detector needs cgo, and so a C compiler, everywhere but on macOS.
test:
	@race=-race; \
	if [ "$$($(GO) env GOOS)" != darwin ] && \
	   { [ "$$($(GO) env CGO_ENABLED)" != 1 ] || ! command -v "$$($(GO) env CC | cut -d' ' -f1)" >/dev/null; }; then \
		echo "The race detector needs cgo and a C compiler (gcc or clang), and cannot run here." >&2; \
		[ -z "$$MCPTT_TEST_STRICT" ] || exit 1; \
		echo "Testing without it." >&2; \
		race=; export CGO_ENABLED=0; \
	fi; \
	echo $(GO) test $$race $(PACKAGES); \
	$(GO) test $$race $(PACKAGES)

lint: bin/buf bin/golangci-lint
	for dir in $(BUF_DIRS); do (cd $$dir && "$(CURDIR)/bin/buf" lint) || exit 1; done
	bin/golangci-lint run $(PACKAGES)

generate: bin/buf
	for dir in $(BUF_DIRS); do (cd $$dir && "$(CURDIR)/bin/buf" generate) || exit 1; done

fuzz:
	GO="$(GO)" tools/fuzz $(FUZZTIME) $(PACKAGES)

# Each tool has a module outside the workspace, so that it cannot raise the product's dependencies.
bin/%: tools/%/go.mod tools/%/go.sum
	GOWORK=off $(GO) build -C tools/$* -o "$(CURDIR)/bin/" tool
	@touch $@
