package httpserve

import (
	"sync"

	"fingerpost/internal/base/descriptors"
	"fingerpost/internal/transport/listen"
)

// viewersRoom holds the connections of every Server, since they draw on the same descriptors.
var viewersRoom = sync.OnceValue(func() *listen.Room { return listen.NewRoom(descriptors.Viewers.Count()) })

// admit reports whether there is room for a new connection, under the server's cap and in the viewers' share of descriptors.
func (s *Server) admit(sock *socket) bool {
	// One listener at a time, or two could each count on the same free place.
	s.admitting.Lock()
	defer s.admitting.Unlock()
	if !s.makeRoomUnderCap() {
		return false
	}
	seated, full := s.room.Admit(&sock.seat, sock)
	if full {
		s.fullWarning.Do(func() {
			s.log.Warn("viewers use all of their file descriptors, so idle connections are closed early: raise the limit on open files",
				"connections", s.room.Size(), "limit", descriptors.Limit())
		})
	}
	if seated {
		s.track(sock)
	}
	return seated
}

// makeRoomUnderCap closes a kept-alive connection if the server is at MaxConnections.
// One that has yet to send its first request keeps its place, which the header timeout bounds.
func (s *Server) makeRoomUnderCap() bool {
	s.mu.Lock()
	if len(s.sockets) < s.limits.MaxConnections {
		s.mu.Unlock()
		return true
	}
	leaver := listen.EvictOne(func(yield func(*listen.Seat) bool) {
		for sock := range s.sockets {
			if sock.used.Load() && !yield(&sock.seat) {
				return
			}
		}
	})
	s.mu.Unlock()
	if leaver != nil {
		leaver.Close()
	}
	return leaver != nil
}

func (s *Server) track(sock *socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sockets[sock] = struct{}{}
}

func (s *Server) forget(sock *socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sockets, sock)
}

// Connections counts the open connections.
func (s *Server) Connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.sockets)
}
