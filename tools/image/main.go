// Command image packs the static binaries into a container image, with no daemon and no base image.
// The same inputs give the same digest.
package main

import (
	"archive/tar"
	"bytes"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"time"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

const (
	binDir = "/usr/local/bin"
	// The user is a number, since Kubernetes cannot tell that a name is not root.
	user = "65532:65532"
)

func main() {
	binaries := flag.String("binaries", "", "`folder` of static Linux binaries")
	fleet := flag.String("fleet", "", "`folder` of the example fleet")
	arch := flag.String("arch", "amd64", "GOARCH of the binaries")
	tag := flag.String("tag", "", "`name:tag` of the image")
	output := flag.String("o", "", "`file` to write, for docker load, podman load or crane push")
	flag.Parse()
	if err := run(*binaries, *fleet, *arch, *tag, *output); err != nil {
		fmt.Fprintln(os.Stderr, "image:", err)
		os.Exit(1)
	}
}

func run(binaries, fleet, arch, tag, output string) error {
	if binaries == "" || fleet == "" || tag == "" || output == "" {
		return errors.New("-binaries, -fleet, -tag and -o are needed")
	}
	reference, err := name.NewTag(tag)
	if err != nil {
		return fmt.Errorf("-tag: %w", err)
	}
	root := newTree()
	if err := errors.Join(
		root.addFolder(binDir, binaries, 0o755),
		root.addFolder("/usr/share/mcptt/fleet", fleet, 0o644),
		root.addFile("/etc/ssl/certs/ca-certificates.crt", publicRoots(), 0o644),
		root.writer.Close(),
	); err != nil {
		return err
	}
	image, err := assemble(root.archive.Bytes(), arch)
	if err != nil {
		return err
	}
	digest, err := image.Digest()
	if err != nil {
		return err
	}
	if err := tarball.WriteToFile(output, reference, image); err != nil {
		return err
	}
	fmt.Printf("%s: %s, linux/%s, %s\n", output, tag, arch, digest)
	return nil
}

func assemble(archive []byte, arch string) (v1.Image, error) {
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(archive)), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	image, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS: "linux", Architecture: arch, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{User: user, Env: []string{"PATH=" + binDir}, Entrypoint: []string{"mcptt"}},
	})
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(image, layer)
}

// publicRoots returns Mozilla's root certificates, for an identity server or a Redis with a public certificate.
func publicRoots() (text []byte) {
	for root := range bundle.Roots() {
		if root.Constraint == nil { // a PEM file cannot express a constraint
			text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	return text
}

// tree is a layer being written. Its files belong to root and have no date.
type tree struct {
	archive bytes.Buffer
	writer  *tar.Writer
	folders map[string]bool
}

func newTree() *tree {
	t := &tree{folders: map[string]bool{"/": true}}
	t.writer = tar.NewWriter(&t.archive)
	return t
}

func (t *tree) addFolder(target, source string, mode int64) error {
	folder := os.DirFS(source)
	err := fs.WalkDir(folder, ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(folder, file)
		if err != nil {
			return err
		}
		return t.addFile(path.Join(target, file), content, mode)
	})
	if err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

func (t *tree) addFile(file string, content []byte, mode int64) error {
	if err := t.addHeader(file, tar.Header{Typeflag: tar.TypeReg, Mode: mode, Size: int64(len(content))}); err != nil {
		return err
	}
	_, err := t.writer.Write(content)
	return err
}

func (t *tree) addHeader(file string, header tar.Header) error {
	if parent := path.Dir(file); !t.folders[parent] {
		t.folders[parent] = true
		if err := t.addHeader(parent, tar.Header{Typeflag: tar.TypeDir, Mode: 0o755}); err != nil {
			return err
		}
	}
	header.Name, header.ModTime = strings.TrimPrefix(file, "/"), time.Unix(0, 0)
	return t.writer.WriteHeader(&header)
}
