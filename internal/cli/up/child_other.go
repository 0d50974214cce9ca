//go:build !linux

package up

import "syscall"

// childAttributes keeps the terminal's interrupt from the replicas, which are stopped in order.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
