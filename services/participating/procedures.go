package participating

import (
	"context"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// procedure is a clause for placing a call: its checks, in its order. Each is written once.
type procedure struct {
	clause string
	// identify is the step that refuses an unknown sender. It goes before the others.
	identify string
	steps    []step
}

type step struct {
	number string
	check  func(*Service, context.Context, *origination) error
}

func (p procedure) step(number string) refusal.Clause {
	return refusal.Clause(p.clause + " step " + number)
}

var (
	groupInviteSteps = []step{
		{"3", (*Service).mayCallGroups}, {"4", (*Service).readOffer}, {"5", (*Service).checkN6}, {"7", (*Service).affiliateCaller}, {"8", (*Service).route},
	}
	privateInvite = procedure{"11.1.1.3.1.1", "4", []step{
		{"2", (*Service).limitPrivateCalls}, {"7", (*Service).route}, {"8 or 9", (*Service).readCallees}, {"10", (*Service).mayCallPrivately},
		{"11 a or b", (*Service).mayCommence}, {"11 c", (*Service).mayCallUser}, {"12", (*Service).cutCallees}, {"13", (*Service).mayCallFirst},
		{"14", (*Service).readOffer}, {"18 b", (*Service).mayForceAnswer},
	}}
	privateRefer = procedure{"11.1.1.3.1.2", "3", []step{
		{"1", (*Service).limitPrivateCalls}, {"4 to 6", (*Service).readCallees}, {"8", (*Service).route}, {"9", (*Service).mayCallPrivately},
		{"10 a or b", (*Service).mayCommence}, {"10 c", (*Service).mayForceAnswer}, {"10 d", (*Service).mayCallUser},
		{"11", (*Service).cutCallees}, {"12", (*Service).mayCallFirst}, {"16", (*Service).readOffer},
	}}

	byInvite = map[mcinfo.SessionType]procedure{
		mcinfo.Prearranged: {"10.1.1.3.1.1", "2", groupInviteSteps},
		mcinfo.Chat:        {"10.1.2.3.1.1", "2", groupInviteSteps},
		mcinfo.Private:     privateInvite, mcinfo.FirstToAnswer: privateInvite,
		mcinfo.AmbientListeningSession: {"11.1.6.3.1.1", "3", []step{
			{"1", (*Service).limitPrivateCalls}, {"5", (*Service).route}, {"6", (*Service).readCallees}, {"7", (*Service).mayListen},
			{"8", (*Service).mayCallPrivately}, {"9", (*Service).mayCallUser}, {"10", (*Service).readOffer},
		}},
	}
	byRefer = map[mcinfo.SessionType]procedure{
		mcinfo.Prearranged: {"10.1.1.3.1.2", "4", []step{
			{"2", (*Service).checkN6}, {"5", (*Service).mayCallGroups}, {"7", (*Service).validateIndications}, {"8", (*Service).mayAskForPriority},
			{"10", (*Service).route}, {"12", (*Service).affiliateCaller}, {"15", (*Service).readOffer},
		}},
		mcinfo.Chat: {"10.1.2.3.2.1", "3", []step{
			{"4", (*Service).mayCallGroups}, {"6", (*Service).checkN6}, {"7", (*Service).validateIndications}, {"8", (*Service).mayAskForPriority},
			{"10", (*Service).affiliateCaller}, {"13", (*Service).route}, {"15", (*Service).readOffer},
		}},
		mcinfo.Private: privateRefer, mcinfo.FirstToAnswer: privateRefer,
	}
)

// procedure returns the clause for the request's method and kind of call.
func (o *origination) procedure() procedure {
	procedures, otherwise := byInvite, byInvite[mcinfo.Prearranged]
	if o.tx.Request.Method == sipmsg.REFER {
		procedures, otherwise = byRefer, privateRefer
	}
	if p, known := procedures[o.info.SessionType]; known {
		return p
	}
	return otherwise
}
