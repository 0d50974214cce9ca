package ops

import (
	"fmt"
	"log/slog"
	"strings"
)

// Level is the least level that is logged. The zero Level is info. *Level is a pflag.Value.
type Level slog.Level

// Set reads debug, info, warn or error.
func (l *Level) Set(text string) error {
	if strings.EqualFold(text, "warning") {
		text = "warn"
	}
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil {
		return fmt.Errorf("%q is not debug, info, warn or error", text)
	}
	return nil
}

// String returns what Set reads.
func (l Level) String() string { return strings.ToLower(slog.Level(l).String()) }

// Type names the value in a command's help.
func (Level) Type() string { return "level" }

// Format is how log records are written. *Format is a pflag.Value.
type Format int

const (
	// Text is key=value pairs, and the zero Format.
	Text Format = iota
	// JSON is one object on each line.
	JSON
)

// Set reads text or json.
func (f *Format) Set(text string) error {
	switch strings.ToLower(text) {
	case "text":
		*f = Text
	case "json":
		*f = JSON
	default:
		return fmt.Errorf("%q is not text or json", text)
	}
	return nil
}

// String returns what Set reads.
func (f Format) String() string {
	if f == JSON {
		return "json"
	}
	return "text"
}

// Type names the value in a command's help.
func (Format) Type() string { return "format" }
