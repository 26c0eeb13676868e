package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/nats-io/nats-server/v2/server"
)

// startNATS runs a server inside this process.
func startNATS(dir string) (*server.Server, error) {
	nats, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: filepath.Join(dir, "nats"), NoSigs: true, NoLog: true,
	})
	if err != nil {
		return nil, err
	}
	nats.Start()
	if !nats.ReadyForConnections(patience) {
		return nil, errors.New("NATS did not start")
	}
	return nats, nil
}

// clusterSection gives each process a cluster of its own, since each stands for another CDN.
func (n *network) clusterSection(p *process) string {
	if n.nats == "" {
		return ""
	}
	return fmt.Sprintf("cluster: {nats: %q, name: %s}\n", n.nats, p.name)
}
