// Package refusal is the typed error for a request that is turned down.
package refusal

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Clause names the rule behind a refusal: a clause of TS 24.379, unless it names an RFC.
type Clause string

// Error is a refusal: what the sender is told, and what the log says about it.
type Error struct {
	Status  sipmsg.Status
	Warning Warning
	Clause  Clause
	// Reason says why in plain words. It is sent when there is no Warning, and as the detail of warning 100.
	Reason string
	// Detail is for the log alone.
	Detail error

	extra     sipmsg.Message
	explained bool
}

// New returns a refusal without an MCPTT warning.
func New(status sipmsg.Status, clause Clause, reason string) *Error {
	return &Error{Status: status, Clause: clause, Reason: reason}
}

// Warn returns a refusal with an MCPTT warning.
func Warn(status sipmsg.Status, warning Warning, clause Clause, reason string) *Error {
	return &Error{Status: status, Warning: warning, Clause: clause, Reason: reason}
}

// Malformed returns a 400 that names the cause.
func Malformed(cause error) *Error {
	return New(sipmsg.BadRequest, "RFC 3261 21.4.1", cause.Error())
}

// Later returns the refusal for a lack of resources: 500 with Retry-After.
func Later(clause Clause, reason string, detail error) *Error {
	e := New(sipmsg.ServerInternalError, clause, reason).With(sipmsg.RetryAfter, "1")
	e.Detail = detail
	return e
}

// From returns the refusal that err is or wraps. Any other error is the server's own failure.
func From(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return Later("RFC 3261 21.5.1", "the server cannot serve this request now", err)
}

// Or returns err if it is a refusal, and otherwise the other.
func Or(err, other error) error {
	if _, ok := errors.AsType[*Error](err); ok {
		return err
	}
	return other
}

// With adds a header field to the response, and returns e.
func (e *Error) With(name sipmsg.Name, value string) *Error {
	e.extra.Add(name, value)
	return e
}

// Explained has the Reason sent too, in a warning after the standard's, and returns e.
func (e *Error) Explained() *Error {
	e.explained = true
	return e
}

// WithBody gives the response a body, and returns e.
func (e *Error) WithBody(contentType string, data []byte) *Error {
	e.extra.SetBody(contentType, data)
	return e
}

func (e *Error) Error() string {
	text := fmt.Sprintf("%d %s", e.Status, e.Reason)
	if e.Warning != 0 {
		text = fmt.Sprintf("%d/%d %s", e.Status, e.Warning, e.Reason)
	}
	if e.Detail != nil {
		text += ": " + e.Detail.Error()
	}
	return text
}

func (e *Error) Unwrap() error { return e.Detail }

// maxText keeps a response small however much of a request its reason quotes.
const maxText = 300

func clip(text string) string {
	if len(text) > maxText {
		return strings.ToValidUTF8(text[:maxText], "") + "..."
	}
	return text
}

// Response returns the response that the named agent sends.
func (e *Error) Response(agent string) *sipmsg.Message {
	text := e.Reason
	if e.Warning == NotAllowed {
		text = e.Warning.String() + " " + e.Reason
	} else if e.Warning != 0 {
		text = e.Warning.String()
	}
	res := sipmsg.NewResponse(e.Status).Add(sipmsg.Warning, warningValue(agent, clip(text)))
	if e.explained {
		res.Add(sipmsg.Warning, warningValue(agent, clip(e.Reason)))
	}
	res.Headers, res.Body, res.Cause = append(res.Headers, e.extra.Headers...), e.extra.Body, e
	return res
}
