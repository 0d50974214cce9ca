package ops

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// spareThreads run Go code beside one for each core. With none to spare, a packet that arrives while signalling and the
// collector keep every thread busy waits for Go's scheduler, which has no priorities. With them the kernel wakes its reader at once.
const spareThreads = 2

// Tune sets Go's runtime up for short delays. GOMAXPROCS and GOGC in the environment have the last word.
func Tune() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spareThreads)
	}
	if os.Getenv("GOGC") == "" {
		keepHeadroom(struct{}{})
	}
}

// Cores returns how many threads work that can wait should keep busy.
func Cores() int {
	if os.Getenv("GOMAXPROCS") != "" {
		return runtime.GOMAXPROCS(0)
	}
	return max(1, runtime.GOMAXPROCS(0)-spareThreads)
}

// headroom is the least by which the heap grows between two collections. By Go's own rule, a service
// with few users would collect dozens of times while it sets one large call up.
const headroom = 64 << 20

// gcPercent is Go's 100, or more for a small heap. Go multiplies its least heap of 4 MiB by it too.
func gcPercent(live uint64) int { return int(max(100, 100*headroom/max(live, 4<<20))) }

// keepHeadroom sets the percentage now and after each collection.
func keepHeadroom(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), keepHeadroom, struct{}{})
}
