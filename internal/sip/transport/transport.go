// Package transport carries SIP messages over UDP, TCP and TLS and hands them on in wire order.
package transport

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Protocol is the transport protocol of a flow.
type Protocol uint8

// The protocols.
const (
	UDP Protocol = iota
	TCP
	TLS
)

// String returns the protocol as Via spells it.
func (p Protocol) String() string {
	return [...]string{UDP: "UDP", TCP: "TCP", TLS: "TLS"}[p]
}

// Flow is the path to one peer. It is plain data and can be compared.
type Flow struct {
	Protocol Protocol
	Remote   netip.AddrPort
	// Name says whose certificate the peer of a TLS flow has, in the terms of the Security.
	Name string
}

func (f Flow) String() string { return f.Protocol.String() + " " + f.Remote.String() }

// Receiver is told what arrives. Its methods run on a socket's reader and must not block.
type Receiver interface {
	// Receive gets a message. With a fault, m holds what could be read, or is nil.
	Receive(flow Flow, m *sipmsg.Message, fault *sipmsg.ParseError)
	// KeepAlive gets a ping or a pong of RFC 5626 3.5.1, and says whether a ping is answered.
	KeepAlive(flow Flow) (answer bool)
	// Lost reports that a connection ended or could not be made.
	Lost(flow Flow)
}

// Limits on the size of a message.
const (
	AccessLimit  = 64 << 10
	NetworkLimit = 1 << 20
)

const (
	// socketBuffer holds the answers of thousands of members, which arrive together.
	socketBuffer = 4 << 20
	maxDatagram  = 65535
)

// ErrNotConnected is returned for a TCP or TLS flow that has no connection.
var ErrNotConnected = errors.New("the connection is closed")

// Config describes one listening address.
type Config struct {
	Listen     netip.AddrPort
	MaxMessage int
	// NoAccept leaves out the TCP listener, as a client does.
	NoAccept bool
	TLS      Security
}

// Sockets is a UDP socket and a TCP listener on one port, with their connections.
type Sockets struct {
	config        Config
	udp           *net.UDPConn
	listener      *net.TCPListener
	tlsListener   *net.TCPListener
	receiver      Receiver
	closing       context.Context
	stop          context.CancelFunc
	running       sync.WaitGroup
	maxHandshakes int

	mu          sync.Mutex
	connections map[Flow]*connection
	greeting    list.List // of the connections in their handshake, oldest first
}

// Listen opens the sockets. Port 0 picks one that is free for both protocols.
func Listen(config Config) (*Sockets, error) {
	s := &Sockets{config: config, connections: map[Flow]*connection{}, maxHandshakes: maxHandshakes}
	err := s.bind()
	for tries := 0; err != nil && config.Listen.Port() == 0 && tries < 20; tries++ {
		err = s.bind()
	}
	if err != nil {
		return nil, fmt.Errorf("listen for SIP: %w", err)
	}
	// The system caps the size, and a smaller buffer only costs retransmissions.
	_ = s.udp.SetReadBuffer(socketBuffer)
	s.closing, s.stop = context.WithCancel(context.Background())
	if at := config.TLS.Listen; at.IsValid() {
		if s.tlsListener, err = net.ListenTCP(network("tcp", at), net.TCPAddrFromAddrPort(at)); err != nil {
			s.Close()
			return nil, fmt.Errorf("%w: %w", ErrTLSListener, err)
		}
	}
	return s, nil
}

func network(protocol string, at netip.AddrPort) string {
	if at.Addr().Is4() {
		return protocol + "4"
	}
	return protocol
}

func (s *Sockets) bind() (err error) {
	if s.udp, err = net.ListenUDP(network("udp", s.config.Listen), net.UDPAddrFromAddrPort(s.config.Listen)); err != nil || s.config.NoAccept {
		return err
	}
	if s.listener, err = net.ListenTCP(network("tcp", s.config.Listen), net.TCPAddrFromAddrPort(s.Addr())); err != nil {
		s.udp.Close()
	}
	return err
}

// Addr returns the address that the sockets are bound to.
func (s *Sockets) Addr() netip.AddrPort { return addrPort(s.udp.LocalAddr()) }

func addrPort(addr net.Addr) netip.AddrPort {
	known, ok := addr.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	return unmap(known.AddrPort())
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// Serve starts reading. It is called once, before anything is sent.
func (s *Sockets) Serve(receiver Receiver) {
	s.receiver = receiver
	s.running.Go(s.readDatagrams)
	if s.listener != nil {
		s.running.Go(func() { s.accept(s.listener) })
	}
	if s.tlsListener != nil {
		s.running.Go(func() { s.accept(s.tlsListener) })
	}
}

func (s *Sockets) readDatagrams() {
	buffer := make([]byte, maxDatagram)
	for {
		n, from, err := s.udp.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		switch flow := (Flow{Remote: unmap(from)}); {
		case err != nil:
		case n > len(ping):
			m, fault := sipmsg.Parse(buffer[:n])
			s.receiver.Receive(flow, m, fault)
		case s.receiver.KeepAlive(flow) && string(buffer[:n]) == ping:
			_ = s.Send(flow, []byte(pong)) // a peer that misses it pings again
		}
	}
}

// Send writes or queues a message, and does not wait for the peer.
func (s *Sockets) Send(flow Flow, data []byte) error {
	if flow.Protocol == UDP {
		_, err := s.udp.WriteToUDPAddrPort(data, flow.Remote)
		return err
	}
	if c := s.connection(flow); c != nil {
		return c.send(data)
	}
	return ErrNotConnected
}

// KeepAlive sends the ping of RFC 5626 3.5.1, which holds a NAT's mapping open.
func (s *Sockets) KeepAlive(flow Flow) error { return s.Send(flow, []byte(ping)) }

// Connected reports whether Send can use the flow.
func (s *Sockets) Connected(flow Flow) bool {
	return flow.Protocol == UDP || s.connection(flow) != nil
}

// Disconnect closes a flow's connection, which is then reported as lost.
func (s *Sockets) Disconnect(flow Flow) {
	if c := s.connection(flow); c != nil {
		c.giveUp()
		c.finish()
	}
}

func (s *Sockets) connection(flow Flow) *connection {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.connections[flow]
}

// Close sends what is queued, closes every socket, and waits for the readers.
func (s *Sockets) Close() {
	s.mu.Lock()
	s.stop()
	for _, c := range s.connections {
		c.finish()
	}
	s.mu.Unlock()
	s.udp.Close()
	if s.listener != nil {
		s.listener.Close()
	}
	if s.tlsListener != nil {
		s.tlsListener.Close()
	}
	s.running.Wait()
}
