package up

import "syscall"

// childAttributes keeps the terminal's interrupt from the replicas, which are stopped in order, and ends them if this process is killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
