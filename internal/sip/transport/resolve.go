package transport

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
)

// Resolve returns the address of host:port. Of several it prefers one in the same family as like.
func Resolve(ctx context.Context, hostPort string, like netip.Addr) (netip.AddrPort, error) {
	host, number, err := net.SplitHostPort(hostPort)
	port, portErr := strconv.ParseUint(number, 10, 16)
	if err != nil || portErr != nil {
		return netip.AddrPort{}, fmt.Errorf("%q is not of the form host:port", hostPort)
	}
	if host == "" {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), uint16(port)), nil
	}
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.AddrPort{}, err
	}
	for _, addr := range addrs {
		if addr.Unmap().Is6() == like.Is6() {
			return netip.AddrPortFrom(addr.Unmap(), uint16(port)), nil
		}
	}
	return netip.AddrPortFrom(addrs[0].Unmap(), uint16(port)), nil
}
