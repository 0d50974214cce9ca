package admin

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	// maxPageBytes keeps a page under the 4 MiB that gRPC clients accept by default.
	maxPageBytes = 1 << 20
	markLength   = 6
)

type listRequest interface {
	proto.Message
	GetPageSize() int32
	GetPageToken() string
}

// page collects entries that are offered in the order of their keys. Its token holds the
// last key, so that entries which come and go do not move the others between pages.
type page[T proto.Message] struct {
	entries []T
	// after is the key that the previous page ended with.
	after string
	// next is the token, once an entry has not fitted.
	next string

	mark        []byte
	size, bytes int
	last        string
}

// newPage ties the token to the kind of request and to its filters.
func newPage[T proto.Message](request listRequest, filters ...string) (*page[T], error) {
	if request.GetPageSize() < 0 {
		return nil, status.Error(codes.InvalidArgument, "page_size is negative")
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %q", proto.MessageName(request), filters))
	p := &page[T]{mark: sum[:markLength:markLength], size: min(cmp.Or(int(request.GetPageSize()), defaultPageSize), maxPageSize)}
	if request.GetPageToken() == "" {
		return p, nil
	}
	token, err := base64.RawURLEncoding.DecodeString(request.GetPageToken())
	after, marked := bytes.CutPrefix(token, p.mark)
	if err != nil || !marked {
		return nil, status.Error(codes.InvalidArgument, "page_token is not from an earlier page of this request")
	}
	p.after = string(after)
	return p, nil
}

// add passes over the entries of earlier pages, and reports whether more should be offered.
func (p *page[T]) add(key string, entry T) bool {
	if key <= p.after || p.next != "" {
		return p.next == ""
	}
	if p.bytes += proto.Size(entry); len(p.entries) == p.size || len(p.entries) > 0 && p.bytes > maxPageBytes {
		p.next = base64.RawURLEncoding.EncodeToString(append(p.mark, p.last...))
		return false
	}
	p.entries, p.last = append(p.entries, entry), key
	return true
}
