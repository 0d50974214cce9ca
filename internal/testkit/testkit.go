// Package testkit finds what tests need from outside the repository.
package testkit

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Program returns the path of an outside program, and skips the test without it.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" is not installed")
	}
	return path
}

// Data returns a path in the folder of schemas, packets and documents made by
// others, and skips the test when MCPTT_TESTDATA does not name that folder.
func Data(t testing.TB, elem ...string) string {
	t.Helper()
	dir := os.Getenv("MCPTT_TESTDATA")
	if dir == "" {
		Missing(t, "MCPTT_TESTDATA is not set")
	}
	return filepath.Join(append([]string{dir}, elem...)...)
}

// Missing skips the test, or fails it where MCPTT_TEST_STRICT is set, as in CI.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("MCPTT_TEST_STRICT") != "" {
		t.Fatal(what)
	}
	t.Skip(what)
}

// ValidateXML fails the test unless xmllint finds the document valid against the 3GPP and IETF schemas.
func ValidateXML(t testing.TB, document []byte) {
	t.Helper()
	xmllint, schema := Program(t, "xmllint"), Data(t, "xsd", "all.xsd")
	file := filepath.Join(t.TempDir(), "document.xml")
	if err := os.WriteFile(file, document, 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), xmllint, "--nonet", "--noout", "--schema", schema, file).CombinedOutput()
	if err != nil {
		t.Errorf("xmllint: %v\n%s\n%s", err, out, document)
	}
}

// MemoryDir is t.TempDir in memory, where the system has such a place. Syncing a file there costs nothing.
func MemoryDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "mcptt-test-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}

// Pipe runs an outside program on the input, and returns its output. A failure ends the test.
func Pipe(t testing.TB, input []byte, program string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), Program(t, program), args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, &stderr)
	}
	return out
}
