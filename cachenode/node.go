// Package cachenode is a shared HTTP cache that CDNI metadata drives.
//
// A Node is an engine, which stores and fetches, and the uCDN that it serves. A viewer's request is
// an exchange, whose steps Handle lists in order. A miss starts a fetch, which has a life of its own:
// all who want the object, the first included, join its flight and read the body as it grows.
package cachenode

import (
	"fmt"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/net/http/httpguts"

	"fingerpost/cachenode/internal/control"
)

const (
	defaultName   = "fingerpost"
	defaultMemory = 256 << 20
)

// Options are fixed for the life of a Node. The zero value is a cache of 256 MiB in memory.
type Options struct {
	// Name stands for the node in Cache-Status and Via.
	Name string
	// Memory bounds the bytes of stored objects and of fills in flight together.
	Memory int64
	// DiskPath is the directory of the second tier, or empty for none.
	DiskPath   string
	DiskSize   int64
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Validate reports what New would refuse, short of opening the disk.
func (o Options) Validate() error {
	if o.Name != "" && (!httpguts.ValidHeaderFieldName(o.Name) || (o.Name[0]|0x20)-'a' >= 26) {
		return fmt.Errorf("the name %q cannot stand in Cache-Status: use letters, digits, dots and hyphens, and begin with a letter", o.Name)
	}
	return nil
}

// Node is a cache node. It answers 503 until Swap gives it metadata.
type Node struct {
	*engine
	ucdn *ucdn
}

// New opens the cache. What an earlier process left on disk is served at once.
func New(o Options) (*Node, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	e, err := newEngine(o)
	if err != nil {
		return nil, err
	}
	n := &Node{engine: e, ucdn: newUCDN(e)}
	if o.Registerer != nil {
		o.Registerer.MustRegister(collector{n})
	}
	return n, nil
}

// Swap puts a prepared state in force. Requests under way finish with the one that they began with.
func (n *Node) Swap(s *State) {
	n.origins.SetRoots(s.config.OriginRoots)
	n.origins.SetMaxConnections(s.config.OriginConnections)
	n.ucdn.swap(s)
}

// Control returns the controls by which the fingerpost command drains the node, reads its usage and
// joins it to a fleet. Their type is internal, and may change in any release.
func (n *Node) Control() control.Panel {
	return control.Panel{Meter: n.ucdn.meter, MetadataExpired: &n.ucdn.metadataExpired, DiskDistrusted: &n.diskDistrusted}
}

// Close ends the fetches under way and releases the cache directory. The listeners must have stopped.
func (n *Node) Close() error {
	n.endFetches()
	n.ucdn.meter.Close()
	return n.store.Close()
}
