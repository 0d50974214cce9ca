package gmsadapter

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// Problem is the reason why a file, or a part of one, is not in force.
type Problem struct {
	// File is the path within the folder of documents.
	File string
	// Line counts from 1. It is 0 for a problem with the file as a whole.
	Line  int
	Cause error
}

// String returns "file:line: cause", or "file: cause" without a line.
func (p Problem) String() string {
	if p.Line == 0 {
		return fmt.Sprintf("%s: %v", p.File, p.Cause)
	}
	return fmt.Sprintf("%s:%d: %v", p.File, p.Line, p.Cause)
}

// problemsOf makes a Problem of each error, and of each part of a joined one.
func problemsOf(file string, errs ...error) []Problem {
	var problems []Problem
	for _, err := range errs {
		if joined, ok := err.(interface{ Unwrap() []error }); ok {
			problems = append(problems, problemsOf(file, joined.Unwrap()...)...)
		} else if placed, ok := errors.AsType[*xmltree.Error](err); ok {
			problems = append(problems, Problem{File: file, Line: placed.Line, Cause: placed.Cause})
		} else if failed, ok := errors.AsType[*fs.PathError](err); ok {
			problems = append(problems, Problem{File: file, Cause: failed.Err})
		} else {
			problems = append(problems, Problem{File: file, Cause: err})
		}
	}
	return problems
}
