# Needs only Go and make. The linter, buf, helm and grpcurl are built into bin/ when first wanted.

GO       ?= go
FUZZTIME ?= 1m
# The property tests' seed. 0 draws a fresh one.
export RAPID_SEED ?= 1
# Many tests wait for timers, so more run at once than there are cores.
TESTJOBS ?= $(shell n=$$(getconf _NPROCESSORS_ONLN); echo -p $$((n + 1)) -parallel $$((2 * n)))
PACKAGES := ./... $(if $(wildcard test/go.mod),./test/...)
BUF_DIRS := $(dir $(wildcard proto/buf.gen.yaml internal/state/statepb/buf.gen.yaml internal/runtime/replicapb/buf.gen.yaml))
CHART    := deploy/k8s/mcptt
IMAGE    ?= mcptt:$(shell sed -n 's/^appVersion: *//p' $(CHART)/Chart.yaml)
ARCH     ?= $(shell $(GO) env GOARCH)
RELEASED_API := proto/released.binpb
# Modules under tools/ that have code of ours.
OWN_TOOLS := tools/helm tools/image

.PHONY: build demo test lint breaking release-api generate fuzz bench bench-keys image test-chart test-pods chaos overload

build:
	$(GO) build -o bin/ ./cmd/...

demo:
	$(GO) run ./cmd/mcptt demo

# The baselines need rtpengine, Kamailio and SIPp. For example: make bench BENCH='voice setup --encrypt'
BENCH ?= all --plot bin/latency.svg
bench:
	$(GO) build -o bin/ ./cmd/mcptt
	bin/mcptt bench $(BENCH)

# Needs a C compiler and libwolfssl-dev.
bench-keys:
	$(GO) test -run '^$$' -bench . -benchtime 30x ./internal/keys/mikeysakke

# The race detector needs cgo, and so a C compiler, everywhere but on macOS.
# go vet is left to .ci/run. The commands are linked once, for all the packages that run them.
test:
	@race=-race; \
	if [ "$$($(GO) env GOOS)" != darwin ] && \
	   { [ "$$($(GO) env CGO_ENABLED)" != 1 ] || ! command -v "$$($(GO) env CC | cut -d' ' -f1)" >/dev/null; }; then \
		echo "The race detector needs cgo and a C compiler (gcc or clang), and cannot run here." >&2; \
		[ -z "$$MCPTT_TEST_STRICT" ] || exit 1; \
		echo "Testing without it." >&2; \
		race=; export CGO_ENABLED=0; \
	fi; \
	set -ex; \
	$(GO) build $$race -ldflags=-w -o bin/test/ ./cmd/...; \
	MCPTT_TEST_BINARIES="$(CURDIR)/bin/test" $(GO) test $$race -vet=off $(TESTJOBS) -timeout 20m $(PACKAGES)

lint: bin/buf bin/golangci-lint
	for dir in $(BUF_DIRS); do (cd $$dir && "$(CURDIR)/bin/buf" lint) || exit 1; done
	GOGC=300 bin/golangci-lint run $(PACKAGES)
	for dir in $(OWN_TOOLS); do (cd $$dir && GOWORK=off "$(CURDIR)/bin/golangci-lint" run ./...) || exit 1; done

# Fails if the API in proto/ would break a client of the released one.
breaking: bin/buf
	bin/buf breaking proto --against $(RELEASED_API)

# Makes the API as it is now the released one.
release-api: bin/buf
	bin/buf build proto --exclude-source-info -o $(RELEASED_API)

generate: bin/buf
	for dir in $(BUF_DIRS); do (cd $$dir && "$(CURDIR)/bin/buf" generate) || exit 1; done

fuzz:
	GO="$(GO)" tools/fuzz $(FUZZTIME) $(PACKAGES)

# Writes bin/mcptt-image.tar, for docker load, podman load or crane push.
image:
	rm -rf bin/linux
	CGO_ENABLED=0 GOOS=linux GOARCH=$(ARCH) $(GO) build -trimpath -ldflags='-s -w' -o bin/linux/ ./cmd/...
	GOWORK=off $(GO) run -C tools/image . -binaries "$(CURDIR)/bin/linux" -fleet "$(CURDIR)/examples/fleet" \
		-arch $(ARCH) -tag $(IMAGE) -o "$(CURDIR)/bin/mcptt-image.tar"

test-chart: build bin/helm
	GOWORK=off $(GO) test -C tools/helm -count=1 ./chart

# Needs Linux, root, podman, runc, catatonit, iproute2 and redis-server.
test-pods: image bin/helm
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/nats-server github.com/nats-io/nats-server/v2
	GOWORK=off $(GO) test -C tools/helm -count=1 $(if $(filter 0,$(shell id -u)),,-exec 'sudo -n') ./pods

# These two need Linux, root, iproute2 and redis-server. SEED=n repeats a run's faults; SHORT=1 checks outcomes, not times.
chaos:
	$(GO) test -C test/chaos -count=1 -run '^TestChaos$$' $(if $(SHORT),-short) -sandbox $(if $(SEED),-seed $(SEED))

overload:
	$(GO) test -C test/chaos -count=1 -run '^TestOverload$$' -sandbox

# Each tool has a module outside the workspace, so that it cannot raise the product's dependencies.
bin/%: tools/%/go.mod tools/%/go.sum
	GOWORK=off $(GO) build -C tools/$* -o "$(CURDIR)/bin/" tool
	@touch $@
