package client

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Errors that callers may want to tell apart, with errors.Is.
var (
	// ErrClosed means that the client has been closed.
	ErrClosed = errors.New("the client is closed")
	// ErrNoResponse means that the server could not be reached, or did not respond.
	ErrNoResponse = errors.New("no response from the server")
	// ErrCallEnded means that the call is over.
	ErrCallEnded = errors.New("the call has ended")
	// ErrNoFloor means that the user may not talk: the floor was not asked for, or was released or revoked.
	ErrNoFloor = errors.New("the user does not have the floor")
	// ErrNotAuthentic means that the key from the user who answered a first-to-answer call was missing, forged, repeated or stale.
	ErrNotAuthentic = errors.New("the answerer's key could not be authenticated")
)

// RefusedError is the server's refusal of a request.
type RefusedError struct {
	// Status is the SIP status code. It is 0 if a pre-established session's Disconnect stood for the response.
	Status int
	// Warning is the code of TS 24.379 4.4.2, or 0.
	Warning int
	// Text is the server's explanation.
	Text string
}

func (e *RefusedError) Error() string {
	switch {
	case e.Status == 0 && e.Warning == 0:
		return "refused: " + e.Text
	case e.Status == 0:
		return fmt.Sprintf("refused with warning %d: %s", e.Warning, e.Text)
	case e.Warning == 0:
		return fmt.Sprintf("refused with %d: %s", e.Status, e.Text)
	}
	return fmt.Sprintf("refused with %d/%d: %s", e.Status, e.Warning, e.Text)
}

func failure(res *sipmsg.Message) error {
	warning, text := refusal.WarningOf(res)
	if stack.Unanswered(res) && res.Status != sipmsg.NotAcceptableHere {
		return fmt.Errorf("%w: %s", ErrNoResponse, text)
	}
	if text == "" {
		text = res.Reason
	}
	return &RefusedError{Status: int(res.Status), Warning: int(warning), Text: text}
}

// warningsOf returns the code of each of a response's warnings that has one.
func warningsOf(res *sipmsg.Message) (codes []int) {
	for _, value := range res.List(sipmsg.Warning) {
		if code, _ := refusal.WarningOf(new(sipmsg.Message).Add(sipmsg.Warning, value)); code != 0 {
			codes = append(codes, int(code))
		}
	}
	return codes
}

// NotActivatedError names the functional aliases that the server left out. The others were activated.
type NotActivatedError struct {
	Aliases []string
	// TakeOverPossible are those of them that another user holds, and that TakeOverAliases would get.
	TakeOverPossible []string
}

func (e *NotActivatedError) Error() string {
	text := "not activated: " + strings.Join(e.Aliases, ", ") + ": the alias is unknown, not for this user, or held by others"
	if len(e.TakeOverPossible) > 0 {
		text += "; the user may take over " + strings.Join(e.TakeOverPossible, ", ")
	}
	return text
}

// NotAffiliatedError names the groups that the server left out. The others were affiliated.
type NotAffiliatedError struct {
	Groups []string
}

func (e *NotAffiliatedError) Error() string {
	return "not affiliated to " + strings.Join(e.Groups, ", ") + ": the group is unknown or disabled, the user is no member, or has too many affiliations"
}

// DeniedError is the refusal of the floor.
type DeniedError struct {
	// Cause is the reject cause of TS 24.380 8.2.6.2. It is 1 if someone else has the floor.
	Cause int
	// Text is the cause in words.
	Text string
}

func (e *DeniedError) Error() string { return "the floor was denied: " + e.Text }

func outcomeOf(res *sipmsg.Message) error {
	if res.Status.Success() {
		return nil
	}
	return failure(res)
}
