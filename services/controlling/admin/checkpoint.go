package admin

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// callOf describes a call. constituents has what is stored for the groups that its legs lead to.
func callOf(claim calls.Claim, checkpoint calls.Checkpoint, constituents map[string]calls.Checkpoint) *mcpttv1.Call {
	record := checkpoint.Call
	call := &mcpttv1.Call{
		Id: claim.GetCallId(), Type: typeOf(record), Class: feed.Class(record.GetFloor().GetClass()), Broadcast: record.GetRules().GetBroadcast(),
		OriginatorId: record.GetOriginator(), StartTime: timestamp(statepb.Time(record.GetBegan())), Replica: claim.GetReplica(),
		ConstituentGroupIds: record.GetConstituents(), TemporaryGroupId: record.GetTemporary(), Participants: participants(checkpoint, ""),
	}
	if private := record.GetPrivate(); private != nil {
		call.CalleeId, call.ListenedToId, call.Class = private.GetCallee(), private.GetListenedTo(), feed.Class(private.GetEmergency().GetClass())
	} else {
		call.GroupId = string(claim.Group)
	}
	for group, constituent := range constituents {
		if constituent.Call.GetTemporary() == call.GetGroupId() {
			call.Participants = append(call.Participants, participants(constituent, group)...)
		}
	}
	slices.SortFunc(call.Participants, func(a, b *mcpttv1.Participant) int {
		return cmp.Or(strings.Compare(a.GetUserId(), b.GetUserId()), strings.Compare(a.GetClientId(), b.GetClientId()))
	})
	call.ParticipantCount = uint32(len(call.GetParticipants()))
	call.TalkerIds, call.QueuedIds = floorOf(checkpoint)
	return call
}

func typeOf(record *statepb.Call) mcpttv1.CallType {
	switch {
	case record.GetPrivate() == nil && record.GetRules().GetChat():
		return mcpttv1.CallType_CALL_TYPE_CHAT
	case record.GetPrivate() == nil:
		return mcpttv1.CallType_CALL_TYPE_PREARRANGED
	}
	switch info, _ := mcinfo.Parse(record.GetInvitation()); info.SessionType { // the call's owner wrote it
	case mcinfo.FirstToAnswer:
		return mcpttv1.CallType_CALL_TYPE_FIRST_TO_ANSWER
	case mcinfo.AmbientListeningSession:
		return mcpttv1.CallType_CALL_TYPE_AMBIENT_LISTENING
	default:
		return mcpttv1.CallType_CALL_TYPE_PRIVATE
	}
}

// participants leaves out the legs that lead to another function's call.
func participants(checkpoint calls.Checkpoint, constituent string) (all []*mcpttv1.Participant) {
	for _, leg := range checkpoint.Legs {
		if leg.GetGroup() == "" {
			all = append(all, &mcpttv1.Participant{
				UserId: leg.GetUser(), ClientId: leg.GetClient(), Alias: leg.GetAlias(), Priority: leg.GetPriority(),
				ReceiveOnly: leg.GetReceiveOnly(), ConstituentGroupId: constituent,
			})
		}
	}
	return all
}

// floorOf passes over a floor participant whose leg has not been stored yet.
func floorOf(checkpoint calls.Checkpoint) (talkers, queue []string) {
	floor, names := checkpoint.Call.GetFloor(), map[uint32]string{}
	for _, leg := range checkpoint.Legs {
		if leg.GetGroup() == "" {
			names[leg.GetId()] = leg.GetUser()
		}
	}
	for _, tracked := range floor.GetTracked() {
		names[tracked.GetId()] = tracked.GetUser()
	}
	for _, turn := range floor.GetTurns() {
		if name := names[turn.GetTalker()]; name != "" {
			talkers = append(talkers, name)
		}
	}
	for _, request := range floor.GetQueue() {
		if name := names[request.GetLeg()]; name != "" {
			queue = append(queue, name)
		}
	}
	return talkers, queue
}
