package admin

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strings"
	"sync"
	"time"

	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/model/cdni"
)

// publication is a document that peers poll.
type publication struct {
	body []byte
	etag string
}

func publish(body []byte) publication {
	sum := sha256.Sum256(body)
	return publication{body, `"` + hex.EncodeToString(sum[:16]) + `"`}
}

func (p publication) serve(w http.ResponseWriter, r *http.Request, payloadType, cacheControl string) {
	w.Header().Set("Content-Type", "application/cdni; ptype="+payloadType)
	w.Header().Set("Cache-Control", cacheControl)
	w.Header().Set("ETag", p.etag)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(p.body))
}

// publications keeps the published forms of each live HostIndex, by the hosts that they are limited to.
type publications struct {
	mu      sync.Mutex
	indexes map[feed.Name]publishedIndex
}

type publishedIndex struct {
	index *cdni.HostIndex
	forms map[string]publication
}

func (p *publications) of(name feed.Name, index *cdni.HostIndex, hosts config.HostPatterns) publication {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.indexes == nil {
		p.indexes = map[feed.Name]publishedIndex{}
	}
	if p.indexes[name].index != index {
		p.indexes[name] = publishedIndex{index, map[string]publication{}}
	}
	forms, key := p.indexes[name].forms, "all"
	var allow func(*cdni.Host) bool
	if hosts != nil {
		key = "only " + strings.Join(hosts, " ")
		allow = func(host *cdni.Host) bool { return hosts.Covers(host.Name, host.Authority) }
	}
	if _, made := forms[key]; !made {
		forms[key] = publish(index.Publish(allow))
	}
	return forms[key]
}
