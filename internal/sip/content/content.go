// Package content reads the bodies of a SIP message, and turns each fault into the refusal that it calls for.
package content

import (
	"errors"
	"fmt"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Parts returns the bodies of a message.
func Parts(m *sipmsg.Message) (body.Parts, error) {
	parts, err := body.Parse(m.Get(sipmsg.ContentType), m.Body)
	if err != nil {
		return nil, refusal.Malformed(err)
	}
	return parts, nil
}

// Read returns the bodies of a message and its mcptt-info, which is zero if it has none.
func Read(m *sipmsg.Message) (body.Parts, mcinfo.Info, error) {
	parts, err := Parts(m)
	if err != nil {
		return nil, mcinfo.Info{}, err
	}
	info, err := InfoIn(parts)
	if err != nil {
		return nil, info, err
	}
	return parts, info, nil
}

// InfoIn returns the mcptt-info among the bodies, which is zero if there is none.
func InfoIn(parts body.Parts) (mcinfo.Info, error) {
	data := parts.Find(body.Info)
	if len(data) == 0 {
		return mcinfo.Info{}, nil
	}
	info, err := mcinfo.Parse(data)
	switch {
	case errors.Is(err, mcinfo.ErrEncrypted):
		return info, refusal.Warn(sipmsg.Forbidden, refusal.CannotDecrypt, "F.1.3", "an element is encrypted, but not under a CSK or SPK that this hop has")
	case err != nil:
		return info, refusal.Malformed(err)
	}
	return info, nil
}

// Description returns the SDP among the bodies. Without usable speech the refusal is 488 under the clause.
func Description(parts body.Parts, clause refusal.Clause) (sdp.Description, error) {
	data := parts.Find(body.SDP)
	if len(data) == 0 {
		return sdp.Description{}, refusal.New(sipmsg.NotAcceptableHere, clause, "there is no SDP")
	}
	description, err := sdp.Parse(data)
	switch {
	case errors.Is(err, sdp.ErrNoSpeechCodec):
		return description, refusal.New(sipmsg.NotAcceptableHere, clause, err.Error())
	case err != nil:
		return description, refusal.Malformed(err)
	}
	return description, nil
}

// Identity parses a required element of mcptt-info, such as mcptt-request-uri.
func Identity[T ~string](element, value string, parse func(string) (T, error)) (T, error) {
	if value == "" {
		return "", refusal.Malformed(fmt.Errorf("mcptt-info with %s is missing", element))
	}
	id, err := parse(value)
	if err != nil {
		return "", refusal.Malformed(fmt.Errorf("%s: %w", element, err))
	}
	return id, nil
}

// Info returns mcptt-info as a body.
func Info(info mcinfo.Info) body.Part { return body.Part{Type: body.Info, Data: info.Marshal()} }

// Kept returns the bodies that have the type, to pass them on.
func Kept(parts body.Parts, mediaType body.MediaType) body.Parts {
	if data := parts.Find(mediaType); len(data) > 0 {
		return body.Parts{{Type: mediaType, Data: data}}
	}
	return nil
}

// Attach gives a message its bodies, and returns it.
func Attach(m *sipmsg.Message, parts ...body.Part) *sipmsg.Message {
	return m.SetBody(body.Parts(parts).Marshal())
}
