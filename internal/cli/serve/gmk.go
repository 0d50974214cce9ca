package serve

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
)

// readGMKSecret returns nil if no file is named.
func readGMKSecret(file string) (secret *gmsadapter.GMKSecret, err error) {
	if file == "" {
		return nil, nil
	}
	text, err := os.ReadFile(file)
	if failed, ok := errors.AsType[*fs.PathError](err); ok { // the secret itself may have been given for the name
		err = failed.Err
	} else if err == nil {
		secret, err = gmsadapter.ParseGMKSecret(string(text))
	}
	if err != nil {
		return nil, fmt.Errorf("--gmk-secret: %w", err)
	}
	return secret, nil
}
