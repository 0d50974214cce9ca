package gmsadapter

import (
	"crypto/rand"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// maxHistory is how many changes are remembered. Whoever is further behind is told that everything may have changed.
const maxHistory = 10_000

// history is the latest changes. A revision is the run's name and the number of changes so far.
type history struct {
	run string

	mu     sync.Mutex
	count  int
	latest []xcap.Selector
}

func newHistory() *history { return &history{run: rand.Text() + "-"} }

func (h *history) add(changed []xcap.Selector) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.count += len(changed)
	h.latest = append(h.latest, changed...)
	h.latest = h.latest[max(0, len(h.latest)-maxHistory):]
}

func (h *history) since(revision string) *mcpttv1.ListChangesResponse {
	h.mu.Lock()
	defer h.mu.Unlock()
	res := &mcpttv1.ListChangesResponse{Revision: h.run + strconv.Itoa(h.count)}
	number, ours := strings.CutPrefix(revision, h.run)
	known, err := strconv.Atoi(number)
	if !ours || err != nil || known > h.count || known < h.count-len(h.latest) {
		res.Everything = true
		return res
	}
	for _, s := range h.latest[len(h.latest)-(h.count-known):] {
		switch {
		case s.Group() != "":
			res.GroupIds = append(res.GroupIds, s.ID)
		case s.User() != "":
			res.UserIds = append(res.UserIds, s.ID)
		default:
			res.Everything = true
		}
	}
	slices.Sort(res.GroupIds)
	slices.Sort(res.UserIds)
	res.GroupIds, res.UserIds = slices.Compact(res.GroupIds), slices.Compact(res.UserIds)
	return res
}
