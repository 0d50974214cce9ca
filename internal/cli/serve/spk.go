package serve

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/srtcp"
	"github.com/mcptt/mcptt/internal/state/nonces"
)

// SPKFlag adds the setting for the key between this system's services.
func SPKFlag(flags *pflag.FlagSet, file *string) {
	flags.StringVar(file, "spk", "", "`file` with the key that protects floor control, XML and the trunk between the services, the same on all (default: they are plain)")
}

// LoadSPK reads that key, if a file is named.
func (h *Host) LoadSPK(file string) error {
	if file == "" {
		return nil
	}
	text, err := os.ReadFile(file)
	if failed, ok := errors.AsType[*fs.PathError](err); ok { // the key itself may have been given for the name
		err = failed.Err
	} else if err == nil {
		h.spk, err = keys.ParseSPK(string(text))
	}
	if err != nil {
		return fmt.Errorf("--spk: %w", err)
	}
	return nil
}

// ranges returns this process's supply of SRTCP nonces.
func (h *Host) ranges(ctx context.Context) (_ srtcp.Ranges, err error) {
	if h.nonces == nil {
		if h.nonces, err = nonces.Open(ctx, h.Store, h.Identities.Domain); err != nil {
			return nil, err
		}
		h.OnClose(h.nonces.Close)
	}
	return h.nonces.Next, nil
}
