package config

import (
	"time"

	"fingerpost/internal/diag"
)

// DNS is the authoritative name server.
type DNS struct {
	Place
	Listen []Address     `key:"listen,required,restart"`
	TTL    time.Duration `key:"ttl" default:"120" max:"168h"`
	Zones  []Zone        `key:"zones"`
}

// Zone is one zone file.
type Zone struct {
	Place
	Origin string `key:"origin,required"`
	File   Path   `key:"file,required"`
}

func (d *DNS) validate(problems *diag.List) {
	if d.TTL%time.Second != 0 {
		d.Errorf(problems, "ttl", "a TTL is a whole number of seconds")
	}
}
