package admin

import (
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// arguments reads a request's identities, and keeps the first fault.
type arguments struct{ err error }

func parse[ID ~string](a *arguments, canonical func(string) (ID, error), field, text string) ID {
	id, err := canonical(text)
	if err != nil && a.err == nil {
		a.err = status.Errorf(codes.InvalidArgument, "%s: %v", field, err)
	}
	return id
}

func optional[ID ~string](read func(field, text string) ID, field, text string) ID {
	if text == "" {
		return ""
	}
	return read(field, text)
}

// set keeps the order, and drops repeats.
func set[ID ~string](read func(field, text string) ID, field string, texts []string) []ID {
	ids, seen := make([]ID, 0, len(texts)), map[ID]bool{}
	for _, text := range texts {
		if id := read(field, text); !seen[id] {
			ids, seen[id] = append(ids, id), true
		}
	}
	return ids
}

func sameSet[ID ~string](ids []ID, stored []string) bool {
	return slices.EqualFunc(slices.Sorted(slices.Values(ids)), slices.Compact(slices.Sorted(slices.Values(stored))), func(id ID, s string) bool { return string(id) == s })
}

func (a *arguments) user(field, text string) ident.User {
	return parse(a, ident.ParseUser, field, text)
}

func (a *arguments) group(field, text string) ident.Group {
	return parse(a, ident.ParseGroup, field, text)
}
