package console

import (
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"time"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const jsonType = "application/json"

// readBody returns a JSON body of at most so many bytes.
func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != jsonType {
		return nil, status.Error(codes.InvalidArgument, "Content-Type must be "+jsonType)
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(patience)) // a closed connection fails the read too
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return nil, status.Errorf(codes.InvalidArgument, "the body is over %d bytes", limit)
	} else if err != nil {
		return nil, status.Error(codes.InvalidArgument, "the body did not arrive whole")
	}
	_ = control.SetReadDeadline(time.Time{}) // or it would end a stream
	return body, nil
}

// send writes a part of an answer, and gives up on a browser that has stopped reading.
func send(w http.ResponseWriter, data []byte) error {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(patience)) // a closed connection fails the write too
	if _, err := w.Write(data); err != nil {
		return err
	}
	return control.Flush()
}

// lineOf returns a value as one line of JSON.
func lineOf[T session | problem | streamed | json.RawMessage](value T) []byte {
	data, _ := json.Marshal(value) // none of these types can fail
	return append(data, '\n')
}

func reply(w http.ResponseWriter, httpStatus int, body []byte) {
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(httpStatus)
	_ = send(w, body) // nobody is left to tell
}

func encode(message proto.Message) (json.RawMessage, error) { return protojson.Marshal(message) }

// problem is a gRPC status as the page gets it.
type problem struct {
	Code    string          `json:"code"`
	Message string          `json:"message"`
	Refusal json.RawMessage `json:"refusal,omitempty"`
}

func problemOf(err error) problem {
	told := status.Convert(err)
	p := problem{Code: code.Code(told.Code()).String(), Message: told.Message()}
	for _, detail := range told.Details() {
		if refusal, is := detail.(*mcpttv1.Refusal); is {
			p.Refusal, _ = encode(refusal) // it has just been decoded
		}
	}
	return p
}

func fail(w http.ResponseWriter, err error) {
	reply(w, httpStatusOf(status.Code(err)), lineOf(problemOf(err)))
}

// httpStatusOf follows google.rpc.Code.
func httpStatusOf(c codes.Code) int {
	switch c {
	case codes.InvalidArgument, codes.FailedPrecondition, codes.OutOfRange:
		return http.StatusBadRequest
	case codes.Unauthenticated:
		return http.StatusUnauthorized
	case codes.PermissionDenied:
		return http.StatusForbidden
	case codes.NotFound:
		return http.StatusNotFound
	case codes.AlreadyExists, codes.Aborted:
		return http.StatusConflict
	case codes.ResourceExhausted:
		return http.StatusTooManyRequests
	case codes.Unimplemented:
		return http.StatusNotImplemented
	case codes.Unavailable:
		return http.StatusServiceUnavailable
	case codes.DeadlineExceeded:
		return http.StatusGatewayTimeout
	default:
		return http.StatusInternalServerError
	}
}
