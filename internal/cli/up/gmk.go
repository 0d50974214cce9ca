package up

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mcptt/mcptt/internal/runtime/token"
)

// makeGMKSecret makes the secret behind the group keys at the first start, unless --gmk-secret names one.
func (o *Options) makeGMKSecret() error {
	if o.gmsAdapter.GMKSecretFile != "" {
		return nil
	}
	file := filepath.Join(o.data, "gmk.secret")
	o.gmsAdapter.GMKSecretFile = file
	_, err := os.Stat(file)
	if errors.Is(err, fs.ErrNotExist) {
		err = token.CreateFile(file, []byte(rand.Text()+rand.Text()+"\n"))
	}
	if err != nil {
		return fmt.Errorf("--data: %w", err)
	}
	return nil
}
