package testkit

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// CompileC builds a C program against a library, and returns its path. It skips the test without the library's header.
func CompileC(t testing.TB, source, header, library string) string {
	t.Helper()
	cc, program := Program(t, "cc"), filepath.Join(t.TempDir(), library)
	probe := exec.CommandContext(t.Context(), cc, "-E", "-")
	probe.Stdin = strings.NewReader("#include <" + header + ">\n")
	if probe.Run() != nil {
		Missing(t, header+" is not installed")
	}
	if out, err := exec.CommandContext(t.Context(), cc, "-Wall", "-o", program, source, "-l"+library).CombinedOutput(); err != nil {
		t.Fatalf("compile %s: %v\n%s", source, err, out)
	}
	return program
}
