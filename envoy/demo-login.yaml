# Written by `make examples`: claimgate render envoy examples/demo-login.yaml --offline --listen 127.0.0.1:10001 --admin 127.0.0.1:9902
admin:
  address:
    socket_address:
      address: "127.0.0.1"
      port_value: 9902
  ignore_global_conn_limit: true
overload_manager:
  refresh_interval: 0.25s
  resource_monitors:
  - name: envoy.resource_monitors.fixed_heap
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig
      max_heap_size_bytes: 2147483648
  - name: envoy.resource_monitors.global_downstream_max_connections
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
      max_active_downstream_connections: 50000
  actions:
  - name: envoy.overload_actions.shrink_heap
    triggers:
    - name: envoy.resource_monitors.fixed_heap
      threshold:
        value: 0.95
  - name: envoy.overload_actions.stop_accepting_requests
    triggers:
    - name: envoy.resource_monitors.fixed_heap
      threshold:
        value: 0.98
static_resources:
  listeners:
  - name: guarded
    address:
      socket_address:
        address: "127.0.0.1"
        port_value: 10001
    per_connection_buffer_limit_bytes: 32768
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: guarded
          use_remote_address: true
          normalize_path: true
          request_headers_timeout: 30s
          stream_idle_timeout: 300s
          common_http_protocol_options:
            idle_timeout: 3600s
          http2_protocol_options:
            max_concurrent_streams: 100
            initial_stream_window_size: 65536
            initial_connection_window_size: 1048576
          early_header_mutation_extensions:
          - name: claimgate.forged_headers
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
              mutations:
              - remove_on_match:
                  key_matcher:
                    safe_regex:
                      regex: x[[:punct:]]identity[[:punct:]].*
          upgrade_configs:
          - upgrade_type: websocket
          access_log:
          - name: envoy.access_loggers.stdout
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
              log_format:
                json_format:
                  time: "%START_TIME%"
                  request_id: "%REQ(X-REQUEST-ID)%"
                  source: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"
                  method: "%REQ(:METHOD)%"
                  host: "%REQ(:AUTHORITY)%"
                  path: "%PATH(NQ:ORIG_OR_PATH)%"
                  status: "%RESPONSE_CODE%"
                  reason: "%FILTER_STATE(wasm.claimgate.reason:PLAIN)%"
                  audit: "%FILTER_STATE(wasm.claimgate.audit:PLAIN)%"
          route_config:
            virtual_hosts:
            - name: application
              domains:
              - "*"
              routes:
              - match:
                  prefix: /
                route:
                  cluster: application
                  timeout: 0s
          http_filters:
          - name: claimgate
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
              config:
                name: claimgate
                failure_policy: FAIL_RELOAD
                vm_config:
                  runtime: envoy.wasm.runtime.v8
                  code:
                    local:
                      filename: dist/claimgate.wasm
                  environment_variables:
                    host_env_keys:
                    - COOKIE_SECRET
                    - WEB_SECRET
                configuration:
                  "@type": type.googleapis.com/google.protobuf.StringValue
                  value: |
                    {
                      "issuers": [
                        {
                          "issuer": "http://127.0.0.1:9400",
                          "audiences": [
                            "orders-api"
                          ],
                          "typ": "at+jwt"
                        }
                      ],
                      "login": {
                        "client_id": "web",
                        "client_secret_env": "WEB_SECRET",
                        "origins": [
                          "http://127.0.0.1:10001"
                        ],
                        "cookie_secret_env": [
                          "COOKIE_SECRET"
                        ]
                      },
                      "headers": {
                        "forward_token": false
                      },
                      "routes": [
                        {
                          "path": "/favicon.ico",
                          "auth": "public"
                        },
                        {
                          "path": "/public",
                          "auth": "public"
                        },
                        {
                          "prefix": "/admin",
                          "roles": [
                            "admin"
                          ]
                        }
                      ]
                    }
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
  - name: application
    connect_timeout: 3s
    per_connection_buffer_limit_bytes: 32768
    type: STATIC
    load_assignment:
      cluster_name: application
      endpoints:
      - lb_endpoints:
        - endpoint:
            address:
              socket_address:
                address: "127.0.0.1"
                port_value: 8080
  - name: outbound|9400||127.0.0.1
    connect_timeout: 3s
    per_connection_buffer_limit_bytes: 32768
    type: STATIC
    load_assignment:
      cluster_name: outbound|9400||127.0.0.1
      endpoints:
      - lb_endpoints:
        - endpoint:
            address:
              socket_address:
                address: "127.0.0.1"
                port_value: 9400
