package console

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	// maxRequest holds a regroup of 10,000 users.
	maxRequest = 1 << 20
	// heartbeat lets the page tell a quiet stream from a dead one, and keeps proxies from closing it.
	heartbeat = 5 * time.Second
)

// methodOf returns a method of one of the two services that check their callers' tokens, or nil.
func methodOf(service, method string) protoreflect.MethodDescriptor {
	for _, file := range []protoreflect.FileDescriptor{mcpttv1.File_mcptt_v1_admin_proto, mcpttv1.File_mcptt_v1_trace_proto} {
		if described := file.Services().ByName(protoreflect.Name(service)); described != nil {
			return described.Methods().ByName(protoreflect.Name(method))
		}
	}
	return nil
}

// bridge makes one gRPC call of a request.
func (s *server) bridge(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	c, err := s.begin(ctx, w, r)
	if err != nil {
		fail(w, err)
	} else if c.method.IsStreamingServer() {
		c.relay(ctx, w)
	} else if result, err := c.next(); err != nil {
		fail(w, err)
	} else {
		reply(w, http.StatusOK, lineOf(result))
	}
}

type call struct {
	method protoreflect.MethodDescriptor
	stream grpc.ClientStream
}

func (s *server) begin(ctx context.Context, w http.ResponseWriter, r *http.Request) (c call, err error) {
	raw, err := tokenOf(r)
	if err != nil {
		return c, err
	}
	if c.method = methodOf(r.PathValue("service"), r.PathValue("method")); c.method == nil {
		return c, status.Error(codes.NotFound, "the admin API has no such method")
	}
	body, err := readBody(w, r, maxRequest)
	if err != nil {
		return c, err
	}
	request := dynamicpb.NewMessage(c.method.Input())
	if err := protojson.Unmarshal(body, request); err != nil {
		return c, status.Errorf(codes.InvalidArgument, "the body is no %s: %.200s", c.method.Input().Name(), err.Error())
	}
	ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+raw)
	name := "/" + string(c.method.Parent().FullName()) + "/" + string(c.method.Name())
	if c.stream, err = s.API.NewStream(ctx, &grpc.StreamDesc{ServerStreams: c.method.IsStreamingServer()}, name); err == nil {
		_ = c.stream.SendMsg(request) // RecvMsg reports a failure
	}
	return c, err
}

// next returns a response, or io.EOF after a stream's last.
func (c call) next() (json.RawMessage, error) {
	response := dynamicpb.NewMessage(c.method.Output())
	if err := c.stream.RecvMsg(response); err != nil {
		return nil, err
	}
	return encode(response)
}

// streamed is one line of a stream.
type streamed struct {
	Result json.RawMessage `json:"result,omitempty"`
	Error  *problem        `json:"error,omitempty"`
}

// relay ends when the API ends the stream, which it does when the token expires.
func (c call) relay(ctx context.Context, w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/x-ndjson")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds lines back
	lines, beat := make(chan []byte), time.NewTicker(heartbeat)
	defer beat.Stop()
	go c.receive(ctx, lines)
	for line, open := []byte(nil), true; open && send(w, line) == nil; {
		select {
		case line, open = <-lines:
		case <-beat.C:
			line = []byte("\n")
		}
	}
}

func (c call) receive(ctx context.Context, lines chan<- []byte) {
	defer close(lines)
	for {
		result, err := c.next()
		line := streamed{Result: result}
		if errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			line.Error = new(problemOf(err))
		}
		select {
		case lines <- lineOf(line):
		case <-ctx.Done():
		}
		if cmp.Or(err, ctx.Err()) != nil {
			return
		}
	}
}
