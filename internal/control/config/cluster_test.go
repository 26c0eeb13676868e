package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestAServerIsAllThatAClusterNeeds(t *testing.T) {
	c, messages := load(t, cache+"cluster: {nats: [nats://ops:hunter2@127.0.0.1:4222, localhost:4223]}")
	if messages != "" {
		t.Fatal(messages)
	}
	if c.Cluster.Name != "default" || c.Cluster.ForgetAfter != time.Hour || c.Cluster.NeedsTLS() || c.Cluster.NATS[1].URL != "nats://localhost:4223" {
		t.Errorf("read as %+v", c.Cluster)
	}
	if strings.Contains(fmt.Sprint(c.Cluster), "hunter2") {
		t.Error("the password prints")
	}
}

func TestClusterMessages(t *testing.T) {
	const dns = "router: {metadata: h.json, dns: {listen: ':53', %s}}\ncluster: {nats: localhost}"
	for text, want := range map[string]string{
		cache + "cluster: {}":                                                       `"nats" is missing`,
		cache + "cluster: {nats: http://localhost}":                                 "c.yaml:2:17: expected one server",
		cache + "cluster: {nats: 'nats://localhost,nats://n.example'}":              "expected one server",
		cache + "cluster: {nats: localhost, name: a.b}":                             "a name is up to 63",
		cache + "cluster: {nats: [localhost, n.example]}":                           "plain NATS to n.example, which is not loopback",
		cache + "cluster: {nats: n.example, insecure: true}":                        "",
		cache + "cluster: {nats: tls://n.example}":                                  "no credentials and no client certificate",
		cache + "cluster: {nats: tls://n.example, credentials: fleet.creds}":        "",
		cache + "cluster: {nats: n.example, client-tls: {cert: c.pem, key: k.pem}}": "",
		cache + "cluster: {nats: localhost, client-tls: {cert: c.pem}}":             "cert and key go together",
		cache + "cluster: {nats: localhost, user: u}":                               "user and password go together",
		cache + "cluster: {nats: localhost, token: t, credentials: c}":              "give only one of",
		cache + "cluster: {nats: 'nats://u:p@localhost', token: t}":                 "give only one of",
		fmt.Sprintf(dns, "zones: {origin: a.example, file: z, dnssec: true}"):       "each router would sign a.example with a key of its own",
		fmt.Sprintf(dns, "rate-limit: {responses-per-second: 5}"):                   "give all the same cookie-secret",
	} {
		if _, got := load(t, text); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\ngot  %s\nwant %s", text, got, want)
		}
	}
}
