// Package compact holds the messages that a replica has for each of its users, and seldom reads, in a third of the memory.
package compact

import (
	"sync"
	"weak"

	"google.golang.org/protobuf/proto"
)

// Pointer is a pointer to a message type.
type Pointer[T any] interface {
	*T
	proto.Message
}

// Message is a message in its encoded form. The decoded one is kept only until the collector finds it unused.
type Message[T any, P Pointer[T]] struct {
	encoded []byte

	mu      sync.Mutex
	decoded weak.Pointer[T]
}

// Of takes a message that has been stored or received, and must not change any more.
func Of[T any, P Pointer[T]](message P) *Message[T, P] {
	encoded, err := proto.Marshal(message)
	if err != nil {
		panic(err) // it has been encoded before
	}
	return &Message[T, P]{encoded: encoded, decoded: weak.Make((*T)(message))}
}

// Load returns the message, which is shared and must not be changed. It is nil for a nil Message.
func (m *Message[T, P]) Load() P {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	message := m.decoded.Value()
	if message == nil {
		message = new(T)
		_ = proto.Unmarshal(m.encoded, P(message)) // it was encoded here
		m.decoded = weak.Make(message)
	}
	return message
}

// Size returns the length of the encoded form.
func (m *Message[T, P]) Size() int { return len(m.encoded) }
