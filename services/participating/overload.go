package participating

import (
	"context"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/ops"
	"github.com/mcptt/mcptt/internal/sip/refusal"
)

const (
	setupsPerCore = 32
	// maxSetupWait is how long a call waits for its turn. A burst passes in that time, and an overload does not.
	maxSetupWait = time.Second
	// maxSetupTurn ends the turn of a call that only waits for people to answer.
	maxSetupTurn = time.Second
)

// turnstile bounds the calls that are being set up. Each holds its turn from end to
// end, so when any service is saturated the rest wait here, where refusing costs least.
type turnstile chan struct{}

func newTurnstile() turnstile { return make(turnstile, setupsPerCore*ops.Cores()) }

// enter returns the function that ends the turn, which may be called more than once.
func (t turnstile) enter(ctx context.Context) (leave func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, maxSetupWait)
	defer cancel()
	select {
	case t <- struct{}{}:
	case <-ctx.Done():
		return nil, refusal.Later("10.1.1.3.1.1 step 1", "the system is overloaded with new calls", nil)
	}
	free := sync.OnceFunc(func() { <-t })
	limit := time.AfterFunc(maxSetupTurn, free)
	return func() {
		limit.Stop()
		free()
	}, nil
}
