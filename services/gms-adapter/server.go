package gmsadapter

import (
	"context"
	"errors"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// server answers mcptt.v1.DocumentService.
type server struct {
	mcpttv1.UnimplementedDocumentServiceServer

	library  library
	history  *history
	metrics  *metrics
	xcapRoot string
}

// get counts a request, and gives its error a gRPC code. missing is the text for NOT_FOUND, or "" if that is no error.
func (s *server) get(ctx context.Context, k kind, selector xcap.Selector, missing string) (*document.Version, bool, error) {
	version, stale, err := s.library.get(ctx, selector)
	if err != nil {
		err = status.Error(codes.Unavailable, err.Error())
	} else if version == nil && missing != "" {
		err = status.Error(codes.NotFound, missing)
	}
	s.metrics.answered(k, status.Code(err))
	return version, stale, err
}

func (s *server) GetGroup(ctx context.Context, request *mcpttv1.GetGroupRequest) (*mcpttv1.GetGroupResponse, error) {
	id, err := ident.ParseGroup(request.GetGroupId())
	if err != nil {
		s.metrics.answered(kindGroup, codes.InvalidArgument)
		return nil, status.Errorf(codes.InvalidArgument, "group_id: %v", err)
	}
	version, stale, err := s.get(ctx, kindGroup, xcap.GroupSelector(id), "there is no group document for "+string(id))
	if err != nil {
		return nil, err
	}
	return &mcpttv1.GetGroupResponse{Group: version.Group(id), Stale: stale}, nil
}

func (s *server) GetUserProfile(ctx context.Context, request *mcpttv1.GetUserProfileRequest) (*mcpttv1.GetUserProfileResponse, error) {
	id, err := ident.ParseUser(request.GetUserId())
	if err != nil {
		s.metrics.answered(kindProfile, codes.InvalidArgument)
		return nil, status.Errorf(codes.InvalidArgument, "user_id: %v", err)
	}
	version, stale, err := s.get(ctx, kindProfile, xcap.ProfileSelector(id), "there is no user profile for "+string(id))
	if err != nil {
		return nil, err
	}
	return &mcpttv1.GetUserProfileResponse{UserProfile: version.Profile.UserProfile, Stale: stale}, nil
}

func (s *server) GetServiceConfiguration(ctx context.Context, _ *mcpttv1.GetServiceConfigurationRequest) (*mcpttv1.GetServiceConfigurationResponse, error) {
	version, stale, err := s.get(ctx, kindConfiguration, xcap.Selector{Kind: xcap.ServiceConfiguration}, "")
	if err != nil {
		return nil, err
	}
	configuration := document.DefaultServiceConfiguration()
	if version != nil {
		configuration = version.ServiceConfiguration.ServiceConfiguration
	}
	return &mcpttv1.GetServiceConfigurationResponse{ServiceConfiguration: configuration, Stale: stale}, nil
}

func (s *server) ListChanges(_ context.Context, request *mcpttv1.ListChangesRequest) (*mcpttv1.ListChangesResponse, error) {
	return s.history.since(request.GetRevision()), nil
}

func (s *server) ListEntityTags(ctx context.Context, request *mcpttv1.ListEntityTagsRequest) (*mcpttv1.ListEntityTagsResponse, error) {
	user, err := ident.ParseUser(request.GetUserId())
	if err != nil && request.GetUserId() != "" {
		return nil, status.Errorf(codes.InvalidArgument, "user_id: %v", err)
	}
	var mu sync.Mutex
	tags, reads := map[string]string{}, work.Parallel()
	for _, path := range request.GetSelectors() {
		reads.Go(func() error {
			if tag, known := s.entityTag(ctx, user, path); known {
				mu.Lock()
				defer mu.Unlock()
				tags[path] = tag
			}
			return nil
		})
	}
	return &mcpttv1.ListEntityTagsResponse{XcapRoot: s.xcapRoot, EntityTags: tags}, reads.Wait()
}

func (s *server) entityTag(ctx context.Context, user ident.User, path string) (tag string, known bool) {
	selector, err := xcap.ParseSelector(path)
	if err != nil {
		return "", true
	}
	found, err := s.library.read(ctx, user, selector)
	if found == nil {
		return "", err == nil || errors.Is(err, errForbidden)
	}
	return found.tag, true
}
