package documents

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Names is the groups and the users' display names that the adapter knows, by ID.
type Names struct {
	Groups map[string]*mcpttv1.GroupSummary
	Users  map[string]string

	size int
}

// Names returns all of them at once, so that a search needs no document.
func (c *Cache) Names(ctx context.Context) (Names, error) { return c.names.get(ctx, "") }

func (c *Cache) fetchNames(ctx context.Context, _ string) (Names, error) {
	response, err := c.client.ListNames(ctx, &mcpttv1.ListNamesRequest{}, grpc.MaxCallRecvMsgSize(maxMessage))
	names := Names{Groups: map[string]*mcpttv1.GroupSummary{}, Users: response.GetUsers(), size: proto.Size(response)}
	for _, group := range response.GetGroups() {
		names.Groups[group.GetId()] = group
	}
	return names, err
}
