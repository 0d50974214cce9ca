// Package documents gives the call services their groups, user profiles and
// service configuration: a cache in front of the gms-adapter.
package documents

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/compact"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	// fetchTimeout bounds one request to the adapter.
	fetchTimeout = 2 * time.Second
	// maxAge keeps the adapter aware of the documents that are in use.
	maxAge = 10 * time.Second
	// patience is how long a fetch may keep back those who could use a stale copy.
	patience = 500 * time.Millisecond
	// outageMemory is how long after a failed fetch stale copies are served at once.
	outageMemory = 5 * time.Second

	// maxMessage holds the largest document, 8 MiB, even if each byte became three in UTF-8.
	maxMessage = 32 << 20
	// maxBytes bounds the copies of one kind, by their encoded size.
	maxBytes = 64 << 20
	// maxMissing bounds the not-found answers of one kind.
	maxMissing = 4096
)

var (
	// ErrNotFound means that there is no such document (warning 113 for a group).
	ErrNotFound = errors.New("no such document")
	// ErrUnavailable means that the document could not be fetched, and that
	// there is no earlier copy (warning 114 for a group).
	ErrUnavailable = errors.New("the documents are unavailable")
)

// Cache is safe for concurrent use. The values that it returns are shared and
// must not be changed. Every error of a lookup wraps ErrNotFound or ErrUnavailable.
//
// A copy goes stale when the adapter reports a change, or after 10 s. It is then
// fetched anew, and served as it is only while the adapter does not answer.
type Cache struct {
	client        mcpttv1.DocumentServiceClient
	source        *source
	groups        *table[*Group]
	profiles      *table[*profile]
	configuration *table[*mcpttv1.ServiceConfiguration]
	names         *table[Names]
	unsubscribe   func()
	poller        *work.Loop
	// revision is the poller's. The source's lock guards followers.
	revision  string
	followers []*follower
}

type profile = compact.Message[mcpttv1.UserProfile, *mcpttv1.UserProfile]

func encodedSize[M proto.Message](m M) int { return proto.Size(m) }

// New returns an empty cache; it does not wait for the adapter. Several caches
// may share one Registerer, and then count together.
func New(conn grpc.ClientConnInterface, b *bus.Bus, metrics prometheus.Registerer) (*Cache, error) {
	lookups, err := registerLookups(metrics)
	if err != nil {
		return nil, err
	}
	c := newCache(mcpttv1.NewDocumentServiceClient(conn), lookups)
	c.poller = work.NewLoop(pollInterval, c.poll)
	if c.unsubscribe, err = b.Subscribe(bus.DocumentsChanged, func(string) {
		c.source.changed()
		c.poller.Wake()
	}); err != nil {
		c.poller.Stop()
		c.source.close()
		return nil, fmt.Errorf("following changes to the documents: %w", err)
	}
	return c, nil
}

func newCache(client mcpttv1.DocumentServiceClient, lookups *prometheus.CounterVec) *Cache {
	c := &Cache{client: client, source: newSource()}
	c.groups = newTable(c.source, newCounters(lookups, "group"), c.fetchGroup, encodedSize)
	c.profiles = newTable(c.source, newCounters(lookups, "user_profile"), c.fetchProfile, (*profile).Size)
	c.configuration = newTable(c.source, newCounters(lookups, "service_configuration"), c.fetchConfiguration, encodedSize)
	c.names = newTable(c.source, newCounters(lookups, "names"), c.fetchNames, func(n Names) int { return n.size })
	return c
}

// Close ends the fetches that are under way. The connection stays open.
func (c *Cache) Close() {
	c.unsubscribe()
	c.poller.Stop()
	c.source.close()
}

// Group returns a group.
func (c *Cache) Group(ctx context.Context, id ident.Group) (*Group, error) {
	return c.groups.get(ctx, string(id))
}

// Profile returns the profile that is in force for a user.
func (c *Cache) Profile(ctx context.Context, id ident.User) (*mcpttv1.UserProfile, error) {
	held, err := c.profiles.get(ctx, string(id))
	return held.Load(), err
}

// ServiceConfiguration returns the service configuration, with its defaults filled in.
func (c *Cache) ServiceConfiguration(ctx context.Context) (*mcpttv1.ServiceConfiguration, error) {
	return c.configuration.get(ctx, "")
}

// EntityTags asks the adapter for the ETags of the documents at XCAP paths, as a user sees them. No user stands for a reader of everything.
func (c *Cache) EntityTags(ctx context.Context, user ident.User, paths []string) (*mcpttv1.ListEntityTagsResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	tags, err := c.client.ListEntityTags(ctx, &mcpttv1.ListEntityTagsRequest{UserId: string(user), Selectors: paths})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return tags, nil
}

// Ready asks the adapter, whatever is cached, and returns nil if it answers.
func (c *Cache) Ready(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	if _, err := c.fetchConfiguration(ctx, ""); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return nil
}

func (c *Cache) fetchGroup(ctx context.Context, id string) (*Group, error) {
	response, err := c.client.GetGroup(ctx, &mcpttv1.GetGroupRequest{GroupId: id}, grpc.MaxCallRecvMsgSize(maxMessage))
	if err != nil {
		return nil, err
	}
	return NewGroup(response.GetGroup()), nil
}

func (c *Cache) fetchProfile(ctx context.Context, id string) (*profile, error) {
	response, err := c.client.GetUserProfile(ctx, &mcpttv1.GetUserProfileRequest{UserId: id}, grpc.MaxCallRecvMsgSize(maxMessage))
	if err != nil {
		return nil, err
	}
	return compact.Of(response.GetUserProfile()), nil
}

func (c *Cache) fetchConfiguration(ctx context.Context, _ string) (*mcpttv1.ServiceConfiguration, error) {
	response, err := c.client.GetServiceConfiguration(ctx, &mcpttv1.GetServiceConfigurationRequest{})
	return response.GetServiceConfiguration(), err
}
