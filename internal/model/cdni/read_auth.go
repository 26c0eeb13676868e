package cdni

import (
	"cmp"
	"slices"

	"fingerpost/internal/base/diag"
)

var (
	acquisitionAuthTypes = []string{"HeaderAuth", "AWSv4Auth"}
	deliveryAuthTypes    = []string{"UriSigning"}
)

// auth reads an Auth object, and returns its type without "MI." and, if it is one of known, its opened value.
func (p *parser) auth(o *object, known []string) (name string, nameAt value, content *object) {
	nameAt, contentAt := o.required("auth-type"), o.required("auth-value")
	name = bareType(p.word(nameAt))
	if clean := choose(name, known); clean != "" {
		return clean, nameAt, p.open(contentAt, "MI."+clean)
	}
	return name, nameAt, nil
}

func (p *parser) acquisitionAuth(v value, s *Source) (name string, usable bool) {
	o := p.open(v, "MI.Auth")
	defer o.close()
	name, nameAt, content := p.auth(o, acquisitionAuthTypes)
	if content == nil {
		if name != "" {
			p.unsupported(nameAt, "unknown type of acquisition-auth %s%s", quote(name), diag.Suggest(name, acquisitionAuthTypes))
		}
		return name, name == ""
	}
	defer content.close()
	p.credentials(content, s)
	return name, true
}

func (p *parser) credentials(o *object, s *Source) {
	header := func(v value) string { return p.fieldValue(v, p.word(v)) }
	if o.kind == "MI.HeaderAuth" {
		s.HeaderAuth = &HeaderAuth{Name: p.headerName(o.required("header-name")), Value: Secret(header(o.required("header-value")))}
		return
	}
	s.AWSAuth = &AWSv4Auth{
		AccessKeyID:     header(o.required("access-key-id")),
		SecretAccessKey: Secret(p.word(o.required("secret-access-key"))),
		Region:          header(o.required("aws-region")),
		Service:         cmp.Or(header(o.optional("aws-service")), "s3"),
		HostName:        p.endpoint(o.optional("host-name")).Authority,
	}
}

// looseAuth checks an MI.Auth that stands on its own.
func (p *parser) looseAuth(g generic) {
	known := slices.Concat(acquisitionAuthTypes, deliveryAuthTypes)
	name, nameAt, content := p.auth(g.object, known)
	if content == nil {
		if name != "" {
			p.unsupported(nameAt, "unknown auth-type %s%s", quote(name), diag.Suggest(name, known))
		}
		return
	}
	defer content.close()
	if content.kind == typeURISigning {
		p.uriSigning(content)
	} else {
		p.credentials(content, new(Source))
	}
}
