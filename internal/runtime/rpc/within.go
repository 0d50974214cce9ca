package rpc

import (
	"context"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"
)

const withinBuffer = 64 << 10

// withinConn is the server's end of a connection that never leaves the process, and so needs no TLS.
type withinConn struct{ net.Conn }

type withinListener struct{ net.Listener }

func (l withinListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return withinConn{conn}, err
}

// Within returns a listener in memory, and a connection to whichever server serves it.
// The caller is no peer there: it reaches only what any address may.
func Within() (net.Listener, *grpc.ClientConn, error) {
	listener := bufconn.Listen(withinBuffer)
	conn, err := grpc.NewClient("passthrough:///within",
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxReplySize)),
	)
	return withinListener{listener}, conn, err
}
