package xmltree

import "fmt"

// Error is a fault in a document, with its place.
type Error struct {
	Line  int
	Cause error
}

func (e *Error) Error() string {
	return fmt.Sprintf("line %d: %v", e.Line, e.Cause)
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error {
	return e.Cause
}

// Errorf returns an *Error that names the element, which must not be nil, and
// its line. The format may use %w.
func (e *Element) Errorf(format string, args ...any) error {
	return &Error{Line: e.Line, Cause: fmt.Errorf("<%.100s>: %w", e.Name, fmt.Errorf(format, args...))}
}
