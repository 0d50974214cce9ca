// Package document turns the XML documents of TS 24.481 and TS 24.484 into the
// messages of mcptt.v1. It accepts elements in any namespace and order, and
// passes over those that it does not know.
package document

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	// MaxSize is the size of the largest document, in bytes.
	MaxSize = 8 << 20
	// MaxMembers is the size of the largest group.
	MaxMembers = 10_000
)

// ErrUnknownKind is wrapped by the error for XML that is no MCPTT document.
var ErrUnknownKind = errors.New("not a group document, user profile, service configuration or UE configuration")

// Document is the content of one file.
type Document struct {
	Groups               []Group
	Profile              *Profile
	ServiceConfiguration *ServiceConfiguration
	UEConfiguration      *UEConfiguration
	// Warnings name the parts that were understood but cannot take effect.
	Warnings []error
}

// Group is a group and the line on which it begins.
type Group struct {
	*mcpttv1.Group
	Line int
	// MemberLines and ConstituentLines tell where each identity is listed.
	MemberLines, ConstituentLines map[string]int
}

// Profile is a user profile and the line on which it begins.
type Profile struct {
	*mcpttv1.UserProfile
	Line        int
	PreSelected bool
}

// ServiceConfiguration is a service configuration and the line on which it begins.
type ServiceConfiguration struct {
	*mcpttv1.ServiceConfiguration
	Line int
}

// Parse reads a document, whose root element tells its kind. Faults in the
// content are an *xmltree.Error, joined by errors.Join when there are several.
func Parse(data []byte) (*Document, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("the document is larger than the limit of %d MiB", MaxSize>>20)
	}
	root, err := xmltree.Parse(data)
	if err != nil {
		return nil, err
	}
	var r reader
	var doc Document
	switch root.Name {
	case "group":
		doc.Groups = r.groups(root)
	case "mcptt-user-profile":
		doc.Profile = r.profile(root)
	case "service-configuration-info":
		doc.ServiceConfiguration = &ServiceConfiguration{r.serviceConfiguration(root), root.Line}
	case "mcptt-UE-configuration", "mcptt-UE-initial-configuration":
		doc.UEConfiguration = ueConfiguration(root)
	default:
		return nil, root.Errorf("%w", ErrUnknownKind)
	}
	if len(r.faults) > 0 {
		return nil, errors.Join(r.faults...)
	}
	doc.Warnings = r.warnings
	return &doc, nil
}

var opening = regexp.MustCompile(`(?s)^[^!-~]*(<[?!].*)?<([\w.-]+:)?(group|mcptt-user-profile|service-configuration-info)[\s>]`)

// Resembles reports whether data begins like a document, however it goes on.
// It tells a broken document from a file that was never meant to be one.
func Resembles(data []byte) bool {
	// Without its zero bytes, the markup of UTF-16 is ASCII.
	return opening.Match(bytes.ReplaceAll(data[:min(len(data), 8192)], []byte{0}, nil))
}
