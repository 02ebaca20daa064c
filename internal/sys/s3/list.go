package s3

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// PageSize is the most objects that S3 lists in one response.
const PageSize = 1000

// maxListingBytes is ample for a page of the longest names that S3 allows.
const maxListingBytes = 8 << 20

// Object is an entry of a listing. Its ETag is in lower case, without quotes.
type Object struct{ Name, ETag string }

// A Page is part of a listing, sorted by the bytes of the names. On some services
// it shows the bucket as it was a while ago.
type Page struct {
	Objects []Object
	Through string // pass it to List to get the next page
	Last    bool   // there is no next page
}

// listResult is the answer to ListObjectsV2.
type listResult struct {
	EncodingType          string
	IsTruncated           bool
	NextContinuationToken string
	Contents              []struct{ Key, ETag string }
	CommonPrefixes        []struct{ Prefix string }
}

// List returns the page that follows a name, leaving out subfolders. A service
// may answer with few names or none, as it does among many deleted versions, so
// a page can take any number of requests.
func (c *Client) List(ctx context.Context, after string) (Page, error) {
	page := Page{Through: after}
	seenTokens := map[string]bool{}
	token := ""
	for count := 0; count < PageSize; {
		from := page.Through
		result, err := c.listOnce(ctx, from, token, PageSize-count)
		if err != nil {
			return Page{}, err
		}
		if err := page.add(result, c.location.Prefix); err != nil {
			return Page{}, err
		}
		if !result.IsTruncated {
			page.Last = true
			break
		}
		token = result.NextContinuationToken
		if page.Through == from && (token == "" || seenTokens[token]) {
			return Page{}, errors.New("the service's listing does not advance; it must support ListObjectsV2")
		}
		seenTokens[token] = true
		count += len(result.Contents) + len(result.CommonPrefixes)
	}
	return page, nil
}

// listOnce continues from the token if there is one, and otherwise after the name.
func (c *Client) listOnce(ctx context.Context, after, token string, maxKeys int) (*listResult, error) {
	req := c.listRequest(maxKeys)
	switch {
	case token != "":
		req.query.Set("continuation-token", token)
	case after != "":
		req.query.Set("start-after", c.location.Prefix+after)
	}
	res, err := c.do(ctx, req)
	if err != nil {
		return nil, err
	}
	var result listResult
	if err := xml.Unmarshal(res.body, &result); err != nil {
		return nil, fmt.Errorf("the service's listing cannot be read: %w", err)
	}
	return &result, nil
}

func (c *Client) listRequest(maxKeys int) request {
	return request{
		method: http.MethodGet,
		query: url.Values{
			"list-type":     {"2"},
			"prefix":        {c.location.Prefix},
			"delimiter":     {"/"},
			"encoding-type": {"url"},
			"max-keys":      {strconv.Itoa(maxKeys)},
		},
		maxAnswer: maxListingBytes,
		succeeded: func(res *response) bool { return res.isSuccess() && res.hasRoot("ListBucketResult") },
	}
}

// add appends the objects of one response to the page.
func (p *Page) add(result *listResult, prefix string) error {
	for _, object := range result.Contents {
		name := result.nameOf(object.Key, prefix)
		switch {
		case name == p.Through || strings.Contains(name, "/"):
			// This is the folder itself, the name that we started after, or in a subfolder.
		case name < p.Through:
			return errors.New("the service does not list objects in the order of their names, as S3 does")
		default:
			etag := strings.ToLower(strings.Trim(object.ETag, `"`))
			p.Objects = append(p.Objects, Object{Name: name, ETag: etag})
		}
		p.Through = max(p.Through, name)
	}
	for _, folder := range result.CommonPrefixes {
		p.Through = max(p.Through, result.nameOf(folder.Prefix, prefix))
	}
	return nil
}

// nameOf returns a listed key, decoded and without the prefix.
func (r *listResult) nameOf(key, prefix string) string {
	if decoded, err := url.QueryUnescape(key); err == nil && r.EncodingType == "url" {
		key = decoded
	}
	return strings.TrimPrefix(key, prefix)
}
