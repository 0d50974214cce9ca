package up

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"

	"github.com/mcptt/mcptt/internal/cli/serve"
)

// These ports lie below those that systems hand out, so no socket gets one by chance before its replica has opened it.
const (
	firstQuietPort = 10_000
	quietPorts     = 10_000
	portAttempts   = 50
)

// reservePort holds a port that is free for TCP and, since SIP needs both, for UDP.
func reservePort(ctx context.Context, flag, address string) (listener net.Listener, err error) {
	host, port, _ := net.SplitHostPort(address)
	if port != "0" {
		return listenIfFreeForUDP(ctx, flag, address)
	}
	for range portAttempts {
		if listener, err = listenIfFreeForUDP(ctx, flag, net.JoinHostPort(host, strconv.Itoa(firstQuietPort+rand.N(quietPorts)))); err == nil {
			break
		}
	}
	return listener, err
}

func listenIfFreeForUDP(ctx context.Context, flag, address string) (net.Listener, error) {
	listener, err := serve.Listen(ctx, flag, address)
	if err != nil {
		return nil, err
	}
	conn, err := new(net.ListenConfig).ListenPacket(ctx, "udp", address)
	if err != nil {
		listener.Close()
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	conn.Close()
	return listener, nil
}
