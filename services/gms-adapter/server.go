package gmsadapter

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// server answers mcptt.v1.DocumentService from a catalog.
type server struct {
	mcpttv1.UnimplementedDocumentServiceServer

	catalog *Catalog
	metrics *metrics
}

func (s *server) GetGroup(_ context.Context, request *mcpttv1.GetGroupRequest) (*mcpttv1.GetGroupResponse, error) {
	id, err := ident.ParseGroup(request.GetGroupId())
	if err != nil {
		s.metrics.answered(kindGroup, codes.InvalidArgument)
		return nil, status.Errorf(codes.InvalidArgument, "group_id: %v", err)
	}
	group := s.catalog.Group(id)
	if group == nil {
		s.metrics.answered(kindGroup, codes.NotFound)
		return nil, status.Errorf(codes.NotFound, "there is no group document for %s", id)
	}
	s.metrics.answered(kindGroup, codes.OK)
	return &mcpttv1.GetGroupResponse{Group: group}, nil
}

func (s *server) GetUserProfile(_ context.Context, request *mcpttv1.GetUserProfileRequest) (*mcpttv1.GetUserProfileResponse, error) {
	id, err := ident.ParseUser(request.GetUserId())
	if err != nil {
		s.metrics.answered(kindProfile, codes.InvalidArgument)
		return nil, status.Errorf(codes.InvalidArgument, "user_id: %v", err)
	}
	profile := s.catalog.Profile(id)
	if profile == nil {
		s.metrics.answered(kindProfile, codes.NotFound)
		return nil, status.Errorf(codes.NotFound, "there is no user profile for %s", id)
	}
	s.metrics.answered(kindProfile, codes.OK)
	return &mcpttv1.GetUserProfileResponse{UserProfile: profile}, nil
}

func (s *server) GetServiceConfiguration(context.Context, *mcpttv1.GetServiceConfigurationRequest) (*mcpttv1.GetServiceConfigurationResponse, error) {
	s.metrics.answered(kindConfiguration, codes.OK)
	return &mcpttv1.GetServiceConfigurationResponse{ServiceConfiguration: s.catalog.ServiceConfiguration()}, nil
}
