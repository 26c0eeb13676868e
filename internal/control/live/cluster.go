package live

import (
	"encoding/json"
	"os"
	"time"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/control/triggers"
	"fingerpost/internal/model/cdni"
)

// makeCluster follows the making of the servers whose figures it shares.
func (s *System) makeCluster(c *config.Config) {
	o := cluster.Options{
		Credentials: func() cluster.Credentials { return s.State().in.credentials.nats },
		Name:        c.Cluster.Name, Member: c.Cluster.Member, Replicas: c.Cluster.Replicas, ForgetAfter: c.Cluster.ForgetAfter,
		StateDir: string(c.StateDir), MaxDocumentSize: cdni.MaxDocumentSize,
		State: sharedState{s}, Roles: map[cluster.Role]cluster.Sharer{}, Logger: s.options.Logger, Registerer: s.options.Registerer,
	}
	for _, server := range c.Cluster.NATS {
		o.Servers = append(o.Servers, string(server.URL))
	}
	if o.Member == "" {
		host, _ := os.Hostname()
		o.Member = host + "@" + c.FirstListener().String()
	}
	if s.Router != nil {
		o.Roles[cluster.Router] = routerCounts{s.Monitor}
	}
	if s.Node != nil {
		meter := s.Node.Control().Meter
		o.Roles[cluster.Cache], o.Parts = meter, meter
	}
	s.Cluster = cluster.New(o)
}

// shareTriggers returns the executor for all cache nodes, given this one's.
func (s *System) shareTriggers(local triggers.Executor) triggers.Executor {
	if s.Cluster == nil {
		return local
	}
	distrusted := s.Node.Control().DiskDistrusted
	distrusted.Store(true)
	return s.Cluster.ShareTriggers(local, func() { distrusted.Store(false) })
}

func (r *credentialReader) nats(c *config.Cluster) cluster.Credentials {
	credentials := cluster.Credentials{User: c.User, Password: string(c.Password), Token: string(c.Token)}
	if c.NeedsTLS() {
		credentials.TLS = r.clientTLS(c.ClientTLS)
	}
	if file := string(c.Credentials); file != "" {
		r.files = append(r.files, file)
		var err error
		credentials.JWT, credentials.Seed, err = cluster.ReadCredentials(file)
		c.Report(r.problems, "credentials", err)
	}
	return credentials
}

type routerCounts struct{ *monitor.Monitor }

func (r routerCounts) Export() []byte {
	text, _ := json.Marshal(r.Monitor.Export()) // the figures are finite
	return text
}

func (r routerCounts) Merge(member string, figures []byte, _ time.Duration) error {
	var reports monitor.Reports
	if err := json.Unmarshal(figures, &reports); err != nil {
		return err
	}
	return r.Monitor.Merge(member, reports)
}

// othersCarryOn reports whether this node drains while another of its cluster still serves the same
// uCDN. The uCDN sees them as one dCDN, so it must not be told that there is no target.
func (s *System) othersCarryOn(callback string) bool {
	if s.Cluster == nil {
		return false
	}
	if !s.Draining() {
		s.Cluster.SetCallback(callback)
		return false
	}
	s.Cluster.SetCallback("")
	return callback != "" && s.Cluster.OthersAdvertise(callback)
}
