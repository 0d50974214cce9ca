package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"strings"
	"time"
)

//go:embed web
var web embed.FS

// addFiles gives each file an ETag, since embedded ones have no time, and a browser must notice an upgrade.
func addFiles(mux *http.ServeMux) error {
	return fs.WalkDir(web, "web", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := web.ReadFile(name)
		sum, path := sha256.Sum256(content), strings.TrimPrefix(name, "web/")
		if path == "index.html" {
			path = "{$}"
		}
		mux.HandleFunc("GET "+Root+path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "no-cache")
			w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum[:12]))
			http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
		})
		return err
	})
}
