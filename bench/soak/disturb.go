package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"
)

// moveOn begins the next version, calls apply to put it in force, and marks it done if that succeeds.
func (c *change) moveOn(apply func(version int64) error) error {
	version := c.begun.Add(1)
	err := apply(version)
	if err == nil {
		c.done.Store(version)
	}
	return err
}

func (s *soak) pushAdvertisement() {
	s.tally.note(advertisements, s.pushed.moveOn(func(version int64) error {
		_, err := s.call(s.router, "PUT /v1/dcdns/pushed/advertisement", pushedRegion.advertisement(version))
		return err
	}))
}

func (s *soak) reload() {
	s.tally.note(reloads, s.reloaded.moveOn(func(version int64) error {
		path := filepath.Join(s.dir, "reloaded.json")
		err := errors.Join(os.WriteFile(path+".new", []byte(reloadedRegion.advertisement(version)), 0o600), os.Rename(path+".new", path))
		for _, p := range []*process{s.router, s.east, s.isp} {
			_, failure := s.call(p, "POST /v1/reload", "")
			err = errors.Join(err, failure)
		}
		return err
	}))
}

// pushMetadata replaces one host with another, and checks that the router follows at once.
func (s *soak) pushMetadata() {
	s.tally.note(metadataPushes, s.hosts.moveOn(func(version int64) error {
		if _, err := s.call(s.router, "PUT /v1/metadata", s.metadata(version)); err != nil {
			return err
		}
		for name, want := range map[string]int{passingHost(version): http.StatusFound, passingHost(version - 1): http.StatusNotFound} {
			response, err := get(s.client, "http://"+s.router.listen+"/", name, nil)
			if err != nil {
				return err
			}
			response.Body.Close()
			if response.StatusCode != want {
				return fmt.Errorf("%s gets %d, want %d", name, response.StatusCode, want)
			}
		}
		return nil
	}))
}

// purge changes a popular object at the origin, and has every node drop it.
func (s *soak) purge() {
	s.west.alive.RLock()
	defer s.west.alive.RUnlock()
	changed := object(rand.N(100))
	selector := fmt.Sprintf(`"content.urls": ["http://%s%s"]`, host, changed.path())
	if rand.N(4) == 0 {
		selector = fmt.Sprintf(`"content.patterns": [{"pattern": "http://%s/objects/%d*"}]`, host, changed)
	}
	command := fmt.Sprintf(`{"trigger": {"type": %q, %s}, "cdn-path": ["AS64496:1"]}`, [...]string{"purge", "invalidate"}[rand.N(2)], selector)
	s.tally.note(purges, s.origin.versions[changed].moveOn(func(int64) error {
		return errors.Join(s.trigger(s.east, command), s.trigger(s.west, command), s.trigger(s.isp, command))
	}))
}

// trigger waits until a trigger is complete, and deletes it as a uCDN would.
func (s *soak) trigger(p *process, command string) error {
	created, err := s.call(p, "POST /v1/triggers", command)
	if err != nil {
		return err
	}
	resource, err := url.Parse(created.location)
	if err != nil {
		return err
	}
	err = await("the trigger is complete on "+p.name, func() error {
		var trigger struct{ Status string }
		r, err := s.call(p, "GET "+resource.Path, "")
		if err == nil && (json.Unmarshal([]byte(r.body), &trigger) != nil || trigger.Status != "complete") {
			err = errors.New(r.body)
		}
		return err
	})
	if err == nil {
		_, err = s.call(p, "DELETE "+resource.Path, "")
	}
	return err
}

// outage goes up by one each time west enters another phase. The count modulo phases is the present phase.
type outage struct{ atomic.Int64 }

const (
	up = iota
	// dying lasts from the kill until the router's health checks must have noticed it.
	dying
	dead
	// returning lasts until the router uses west again.
	returning
	phases
)

// throughout reports whether west was in phase when the count was since, and has not left it.
func (o *outage) throughout(since, phase int64) bool {
	return since%phases == phase && o.Load() == since
}

func (s *soak) killWest() {
	s.west.alive.Lock()
	defer s.west.alive.Unlock()
	s.outage.Add(1)
	s.west.kill()
	time.Sleep(2 * time.Second) // three polls, and time to spare on a busy machine
	s.outage.Add(1)
	time.Sleep(2 * time.Second)
	s.outage.Add(1)
	err := s.launch(s.west)
	if err == nil {
		err = s.awaitRouted(westRegion)
	}
	s.outage.Add(1)
	s.tally.note(kills, err)
}
